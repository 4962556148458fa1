"""Iteration schemes that know no model."""
