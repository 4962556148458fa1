"""The files that microscopes write. They are read through their own libraries, and written as OME-TIFF."""
