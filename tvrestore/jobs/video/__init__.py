"""Restore a video, a window of frames at a time."""
