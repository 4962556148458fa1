"""Models of enlarging, one to a file."""
