"""Formats of photographs and other pictures."""
