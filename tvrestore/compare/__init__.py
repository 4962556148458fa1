"""Run several methods on one input, score them, and rank them."""
