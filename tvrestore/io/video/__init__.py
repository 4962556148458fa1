"""Video, frame by frame."""
