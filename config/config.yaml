# The whole paper. README.md in this folder describes every key. Each further study has its defaults
# in the config.yaml of its own folder under posauc/, and keys here override them.
seed: 0
results: results
batch: 100
max_instances: null

# The experiments that run when no target is named, and that the report covers.
run: [main, envy-free, wgfp, wgfp-small, cwgsp, top-share, increments, ties, rounding, bidders, slots]

# What an experiment gets unless it says otherwise.
defaults:
  instances: 100
  mechanisms: [GFP, uGSP, wGSP]
  selections: [min, median, max]
  solvers: [sem, logit, gnm]
  bidders: 5
  slots: 5
  increments: 30
  ties: random
  rounding: up
  reserve: 1
  reserve_kind: per-click
  squashing: 1
  max_bid: 0

# An experiment can change these with its `solver_options`.
solvers:
  sem: {budget: 4_000_000_000}
  logit: {budget: 20_000, games: needed}
  gnm: {budget: 20_000, starts: 10, stop_at_first: true, games: needed}
  simpdiv: {budget: 10_000, starts: 1, stop_at_first: true, games: needed}
  extremes: {budget: 300_000_000}
  sem-mixed: {budget: 1_000_000, games: needed}
  envelope: {budget: 10_000_000_000, games: all}

# What a distribution gets unless it says otherwise. A model's own parameters, such as those of BSS,
# have their defaults in posauc/settings/models.py, and can be set here under the model's name.
parameters:
  lognormal: {value_sd: 0.71, quality_sd: 0.64, correlation: 0.4, decay: [1, 1.5]}

distributions:
  EOS-UNI: {model: EOS, prior: uniform}
  EOS-LN: {model: EOS, prior: lognormal}
  V-UNI: {model: V, prior: uniform}
  V-LN: {model: V, prior: lognormal}
  BHN-UNI: {model: BHN, prior: uniform}
  BHN-LN: {model: BHN, prior: lognormal}
  BHN-LN-steep: {model: BHN, prior: lognormal, effects: uniform, fitted_to: BHN-LN}
  BSS: {model: BSS}
  CAS-UNI: {model: CAS, prior: uniform}
  CAS-LN: {model: CAS, prior: lognormal}
  HYB-UNI: {model: HYB, prior: uniform}
  HYB-LN: {model: HYB, prior: lognormal}
  HYB-LN-wide: {model: HYB, prior: lognormal, value_sd: 1.0, quality_sd: 1.5, fitted_to: HYB-LN}
  GIM-UNI: {model: GIM, prior: uniform}
  GIM-LN: {model: GIM, prior: lognormal}
  # For the design search: the same money in every instance, so that a reserve knows no values.
  V-LN-fixed: {model: V, prior: lognormal, top_value: 6}
  CAS-LN-fixed: {model: CAS, prior: lognormal, top_value: 6}

experiments:
  main:
    distributions: [EOS-UNI, EOS-LN, V-UNI, V-LN, BHN-UNI, BHN-LN, BHN-LN-steep, BSS, CAS-UNI,
                    CAS-LN, HYB-UNI, HYB-LN, HYB-LN-wide, GIM-UNI, GIM-LN]
    also: {wGFP: [V-UNI, V-LN], cwGSP: [CAS-UNI, CAS-LN]}
    instances: 200
    solvers: &four [sem, logit, gnm, simpdiv]
    # As in the paper, gnm makes all ten of its starts on every game.
    solver_options: &every-start {gnm: {stop_at_first: false, games: all}}
  envy-free:
    distributions: [EOS-UNI, EOS-LN, V-UNI, V-LN]
    mechanisms: [wGSP]
    <<: &as-main {instances: 200, solvers: *four, solver_options: *every-start}
  wgfp: {<<: *as-main, distributions: [V-UNI, V-LN], mechanisms: [wGSP, wGFP]}
  wgfp-small:
    distributions: [V-UNI, V-LN]
    mechanisms: [wGSP, wGFP]
    solvers: [sem, sem-mixed]
    bidders: 2
    slots: 2
    increments: 10
  cwgsp: {<<: *as-main, distributions: [CAS-UNI, CAS-LN], mechanisms: [wGSP, cwGSP]}
  top-share:
    <<: *as-main
    distributions: [CAS-UNI, CAS-LN, HYB-UNI, HYB-LN, GIM-UNI, GIM-LN]
    mechanisms: [wGSP]
  increments: {distributions: [V-LN, BHN-UNI, CAS-LN], increments: [5, 10, 15, 20, 25, 30, 35, 40]}
  ties: {distributions: [EOS-LN, BSS], ties: [random, lexicographic]}
  rounding: {distributions: [V-LN, CAS-LN], rounding: [down, nearest, up, up-plus-one]}
  bidders: {distributions: [V-LN, CAS-LN], bidders: [2, 3, 4, 5, 6, 7, 8, 9, 10], slots: bidders}
  slots: {distributions: [V-LN, CAS-LN], slots: [1, 2, 3, 4, 5]}
  design:
    distributions: [V-LN-fixed, CAS-LN-fixed]
    mechanisms: [wGSP]
    reserve: [1, 2, 3, 4, 6, 8, 11, 14]
    reserve_kind: [per-click, quality-weighted, anchored]
    squashing: [0, 0.25, 0.5, 0.75, 1]
    choose: {objective: revenue, min_efficiency: 0}
  real-size:
    distributions: [V-LN, HYB-LN]
    solvers: [extremes, logit]
    bidders: [10, 30, 100]
    slots: 4
    increments: 500
    instances: 40
  # Does the ranking survive risk aversion? Times the top value, these are 0, 1, 3 and 10.
  risk:
    distributions: [V-UNI, V-LN]
    risk_aversion: [0, 0.05, 0.15, 0.5]
    metrics: {profit: "posauc.metrics.own:profit"}
    solvers: [sem, logit]
    bidders: 4
    slots: 4
    increments: 20
    instances: 40
