"""From a user's files to tracks and splits."""
