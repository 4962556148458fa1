"""Enlarging: restore the input at its own size, and then find a scene that is reduced to it."""
