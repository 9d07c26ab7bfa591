# Lahaie and Pennock (2007): what squashing earns, by the correlation of value and quality.
# docs/next-paper.md says which numbers are guesses. From the project's folder:
#   snakemake --cores 2 --configfile examples/lahaie_pennock.yaml
results: results-squashing
run: [squashing]
batch: 2000

distributions:
  # A value above top_value, which is 6.5 standard deviations up, would be capped.
  keyword: {sampler: "examples/lahaie_pennock.py:sample", top_value: 100}

experiments:
  squashing:
    distributions: [keyword]
    vary: {correlation: [-0.8, -0.4, 0, 0.4, 0.8]}
    squashing: [-2, -1.5, -1, -0.5, 0, 0.2, 0.4, 0.6, 0.8, 1, 1.5, 2]
    mechanisms: [wGSP]
    selections: [lowest-symmetric]
    unit: money
    bidders: 13
    slots: 12
    reserve: 0
    instances: 2000
    figures:
      revenue: {kind: lines, x: squashing, y: correlation, value: revenue_lowest-symmetric}
      map: {kind: heatmap, x: squashing, y: correlation, value: revenue_lowest-symmetric}
