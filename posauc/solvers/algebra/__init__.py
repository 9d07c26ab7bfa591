"""The systems of equations that solvers meet."""
