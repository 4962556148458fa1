"""Text tables: those that are read, and the results that are written."""
