"""Work on many files, or on data larger than memory."""
