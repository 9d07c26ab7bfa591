"""List the solvers. Solver `a-b` is the function `solve(game, budget, rng)` of module `a.b`."""

SOLVERS = ("sem", "logit", "gnm", "simpdiv", "sem-mixed", "extremes", "envelope")
# These cover all pure equilibria, and so decide where the others are needed.
PURE = ("sem", "extremes")
# The results of these depend on `rng`, so more starts can find more equilibria.
SEEDED = ("gnm", "simpdiv")
