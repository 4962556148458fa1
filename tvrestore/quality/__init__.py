"""Metrics, noise estimation and parameter choice."""
