# The paper's protocol, for clusters: ten starts of gnm and of simpdiv on every game of the main
# experiment, with large budgets. docs/clusters.md estimates the cost.
results: results-exhaustive
batch: 5
solvers:
  logit: {budget: 200_000, games: all}
  gnm: {budget: 200_000, starts: 10, stop_at_first: false, games: all}
  simpdiv: {budget: 1_000_000, starts: 10, stop_at_first: false, games: all}
run: [main, envy-free, wgfp, cwgsp, top-share]
