"""Models that build a surface from sparse heights and vectors."""
