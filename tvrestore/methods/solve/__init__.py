"""Priors for any linear degradation, one to a file."""
