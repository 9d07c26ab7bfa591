# The smallest study that passes through every kind of solver job, the tables, a figure and the page.
run: [tiny]
batch: 4
experiments:
  tiny:
    distributions: [V-LN, CAS-UNI]
    mechanisms: [GFP, wGSP]
    solvers: [sem, logit, gnm]
    instances: 4
    bidders: 3
    slots: 2
    increments: 6
