# The paper's whole protocol, for clusters. Beyond the default, simpdiv makes ten starts on every game,
# logit runs on every game, and the budgets are large. docs/clusters.md estimates the cost.
results: results-exhaustive
batch: 5
solvers:
  logit: {budget: 200_000, games: all}
  gnm: {budget: 200_000, starts: 10, stop_at_first: false, games: all}
  simpdiv: {budget: 1_000_000, starts: 10, stop_at_first: false, games: all}
run: [main, envy-free, wgfp, cwgsp, top-share]
