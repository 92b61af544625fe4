"""The Python path: feeds a candidate's process step by step, and alone holds the truth."""
