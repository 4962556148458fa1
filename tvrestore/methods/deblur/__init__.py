"""Deblurring models, one to a file."""
