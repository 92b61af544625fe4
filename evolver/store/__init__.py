"""What a run keeps: its folder, its SQLite database and the records in it."""
