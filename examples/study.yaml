# Three distributions of your own, a sweep and a design search. From the project's folder:
#   snakemake --cores 2 --configfile examples/study.yaml
results: results-study
run: [mine, my-design]

distributions:
  V-steep: {model: V, prior: lognormal, decay: [2, 3]}
  pareto: {sampler: "examples.pareto:sample", parameters: {shape: 1.5}}
  shoes: {table: examples/shoes.csv, position_effects: [1, 0.6, 0.4, 0.3, 0.2], top_value: 3}

experiments:
  mine: {distributions: [V-steep, pareto, shoes], slots: [1, 3, 5], instances: 50}
  my-design:
    distributions: [shoes]
    mechanisms: [wGSP]
    instances: 50
    reserve: [1, 6, 12, 18]
    squashing: [0.5, 1]
    choose: {objective: revenue, min_efficiency: 0.9}
