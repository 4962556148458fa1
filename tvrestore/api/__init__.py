"""The functions behind the public API: they check input, choose parameters and call a method."""
