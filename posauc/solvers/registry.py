"""The solvers by name. Solver `a-b` is the function `solve(game, budget, rng)` of module `a_b`."""

SOLVERS = ("sem", "logit", "gnm", "simpdiv", "sem-mixed")
