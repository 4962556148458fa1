"""From paths to written files: batches, and one file for each command."""
