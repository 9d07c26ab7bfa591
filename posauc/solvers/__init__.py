"""Equilibrium solvers, their result type and the regret check."""
