# The shape of the merged config. Names of models, mechanisms, rules and solvers are checked against
# their registries, and each model declares its own parameters, so a new one needs no line here.
$schema: https://json-schema.org/draft/2020-12/schema
$defs:
  count: &count {type: integer, minimum: 1}
  text: &text {type: string, minLength: 1}
  names: &names {type: array, items: *text, uniqueItems: true}
  some-names: &some-names {<<: *names, minItems: 1}
  share: &share {type: number, minimum: 0, maximum: 1}
  positive-share: &positive-share {type: number, exclusiveMinimum: 0, maximum: 1}
  pair: &pair {type: array, minItems: 2, maxItems: 2}
  sweep: &sweep {minItems: 1, uniqueItems: true}
  count-sweep: &count-sweep {<<: *sweep, type: [integer, array], minimum: 1, items: *count}
  name-sweep: &name-sweep {<<: *sweep, type: [string, array], items: *text}
  lognormal: &lognormal
    value_sd: {type: number, minimum: 0, maximum: 10}
    quality_sd: {type: number, minimum: 0, maximum: 10}
    correlation: {type: number, minimum: -1, maximum: 1}
    decay: {<<: *pair, items: {type: number, minimum: 0, maximum: 10}}
  solver: &solver
    type: object
    additionalProperties: false
    properties:
      budget: {<<: *count, maximum: 1000000000000000}
      starts: *count
      stop_at_first: {type: boolean}
      games: {type: string, enum: [needed, all]}
      medians: {type: boolean}
  experiment: &experiment
    instances: {<<: *count, maximum: 1000000}
    mechanisms: *some-names
    selections: *some-names
    solvers: *some-names
    solver_options: {type: object, additionalProperties: *solver}
    bidders: *count-sweep
    slots: {<<: *count-sweep, type: [integer, array, string], pattern: ^bidders$}
    increments: *count-sweep
    ties: *name-sweep
    rounding: *name-sweep
    reserve: &reserve-sweep
      <<: &amounts {<<: *sweep, type: [integer, array], minimum: 0, items: {type: integer, minimum: 0}}
      type: [integer, array, object]
      minProperties: 1
      additionalProperties: *amounts
    max_bid: &max-bid-sweep {<<: *amounts, type: [integer, array, "null"]}
    reserve_kind: *name-sweep
    squashing: &number-sweep {<<: *sweep, type: [number, array], items: {type: number}}

type: object
additionalProperties: false
properties:
  version: {type: integer, minimum: 1}
  seed: {type: integer}
  results: *text
  batch: *count
  max_instances: {type: [integer, "null"], minimum: 1}
  run: *some-names
  defaults: {type: object, additionalProperties: false, properties: *experiment}
  solvers: {type: object, additionalProperties: {<<: *solver, required: [budget]}}
  parameters:
    type: object
    additionalProperties: false
    properties:
      lognormal: {type: object, additionalProperties: false, properties: *lognormal}
  distributions:
    type: object
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        <<: *lognormal
        model: *text
        prior: {type: string, enum: [uniform, lognormal]}
        effects: {type: string, enum: [uniform]}
        fitted_to: *text
        top_value: {type: number, exclusiveMinimum: 0}
        sampler: *text
        parameters: {type: object}
        table: *text
        position_effects: {type: array, minItems: 1, items: {type: number, minimum: 0}}
        decimal: *text
        encoding: *text
        sheet: *text
        columns: {type: object, additionalProperties: *text}
        log: *text
        increment: {type: number, exclusiveMinimum: 0}
        values: {type: string, enum: [low, middle, high]}
        allow_regret: {type: number, minimum: 0}
        rules: &rules
          type: object
          additionalProperties: false
          properties:
            mechanism: *text
            ties: *text
            rounding: *text
            reserve: {type: integer, minimum: 0}
            reserve_kind: *text
            squashing: {type: number}
            max_bid: {type: integer, minimum: 0}
  experiments:
    type: object
    additionalProperties:
      type: object
      additionalProperties: false
      required: [distributions]
      properties:
        <<: *experiment
        distributions: *some-names
        also: {type: object, additionalProperties: *names}
        vary: {type: object, minProperties: 1, additionalProperties: {<<: *sweep, type: array, maxItems: 100}}
        figures:
          type: object
          additionalProperties:
            type: object
            additionalProperties: false
            required: [kind, x, value]
            properties:
              kind: {type: string, enum: [lines, heatmap]}
              x: *text
              y: *text
              value: *name-sweep
              facet: *name-sweep
        variants: {type: object, minProperties: 1, additionalProperties: *rules}
        metrics: {type: object, additionalProperties: *text}
        unit: {type: string, enum: [money, share]}
        benchmarks: *some-names
        only: *text
        concept: {type: string, enum: [nash, correlated, coarse, logit]}
        precision: {type: number, minimum: 0}
        utility: *text
        risk_aversion: {<<: *sweep, type: [number, array], items: {type: number}}
        accepted_regret: *positive-share
        choose:
          type: object
          additionalProperties: false
          required: [objective]
          properties:
            objective: {type: string, enum: [revenue, efficiency, relevance]}
            min_efficiency: *share
            per:
              type: [string, object]
              minProperties: 1
              additionalProperties:
                type: object
                additionalProperties: false
                properties:
                  ties: *name-sweep
                  rounding: *name-sweep
                  reserve: *reserve-sweep
                  reserve_kind: *name-sweep
                  squashing: *number-sweep
                  max_bid: *max-bid-sweep
            unit: {type: string, enum: [money, share]}
