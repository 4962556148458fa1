"""What `cdd`, `elastica` and `mean-curvature` share: their operator on a grid, its Jacobian, and their solvers."""
