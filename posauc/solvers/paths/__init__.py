"""Solvers that follow a path to a mixed equilibrium."""
