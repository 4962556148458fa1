"""Plan a fill."""
