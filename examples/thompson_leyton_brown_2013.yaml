# Which reserve earns the most? After Thompson and Leyton-Brown, "Revenue optimization in the
# generalized second-price auction" (EC 2013). docs/next-paper.md says what is guessed here.
#   snakemake --cores 2 --configfile examples/thompson_leyton_brown_2013.yaml
results: results-reserves
run: [gsp-variants]
batch: 200

distributions:
  Uniform: {model: V, prior: uniform, top_value: 1}

experiments:
  gsp-variants:
    distributions: [Uniform]
    mechanisms: [wGSP]
    instances: 200
    bidders: 5
    slots: 5
    increments: 20
    reserve: 0
    unit: money
    selections: [min, max, lowest-symmetric]
    choose:
      objective: revenue
      per:  # Each family changes some of the rules above. Reserves are in increments.
        Plain GSP: {}
        Squashing: {squashing: [0, 0.25, 0.5, 0.75, 1]}
        Weighted reserve: {reserve_kind: quality-weighted, reserve: &reserves [2, 4, 6, 8, 10, 12, 14, 16]}
        Unweighted reserve: {reserve_kind: per-click, reserve: *reserves}
        Anchored reserve: {reserve_kind: anchored, reserve: *reserves}
