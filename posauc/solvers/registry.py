"""The solvers by name. Solver `a-b` is the function `solve(game, budget, rng)` of module `a.b`."""

SOLVERS = ("sem", "logit", "gnm", "simpdiv", "sem-mixed", "extremes")
# Those that cover all pure equilibria, and so decide where the others are needed.
PURE = ("sem", "extremes")
# Those whose result depends on `rng`, so that more starts can find more.
SEEDED = ("gnm", "simpdiv")
