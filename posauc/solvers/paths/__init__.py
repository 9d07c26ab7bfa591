"""These solvers follow a path to a mixed equilibrium."""
