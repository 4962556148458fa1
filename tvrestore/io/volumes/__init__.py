"""Formats of scanners and instruments, and plain arrays."""
