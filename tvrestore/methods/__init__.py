"""The models, one to a file, under the task that they serve."""
