"""Plan and build a surface."""
