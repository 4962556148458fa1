"""Inpainting models."""
