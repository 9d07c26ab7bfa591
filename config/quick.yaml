# Every stage and every figure, on a few instances. Too few for conclusions.
results: results-quick
max_instances: 5
experiments:
  increments: {increments: [10, 20, 30]}
  bidders: {bidders: [2, 3, 5]}
  slots: {slots: [1, 2, 5]}
  design: {reserve: [1, 4, 8], squashing: [0.5, 1]}
