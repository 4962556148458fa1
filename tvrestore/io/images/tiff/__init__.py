"""TIFF, with its layout, its ImageJ or OME axes, and its GeoTIFF tags."""

from .reader import read
from .writer import write

__all__ = ["read", "write"]
