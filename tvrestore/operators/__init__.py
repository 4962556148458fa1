"""Plain NumPy and SciPy building blocks, for any number of dimensions.

An image is an array of shape (channels, *space). A field is (channels, components, *space).
"""
