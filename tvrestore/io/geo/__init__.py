"""Where data lies on a map, and the files that surveys come in."""
