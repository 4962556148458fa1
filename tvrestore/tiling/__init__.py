"""Run a task whole or in tiles. This knows no task and no format."""
