"""Solve the systems of equations that solvers meet."""
