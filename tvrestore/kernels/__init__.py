"""Fused Numba loops. Importing one of them imports Numba, so solvers do it late."""
