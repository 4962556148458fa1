"""From files of points and contours to a written surface."""
