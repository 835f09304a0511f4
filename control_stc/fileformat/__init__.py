"""What each kind of set and controller needs to read and prove its own part of a saved file."""
