# Bidders that learn. Each set has the games of the experiment that it is like.
key: dynamics
defaults:
  strategies: [best-response, balanced, hedge, exp3, q-learning]
  rounds: {best-response: 1000, balanced: 1000, hedge: 5000, exp3: 5000, q-learning: 5000,
           zoom-weights: 5000, zoom-greedy: 5000}
  # How often a run whose revenue is not yet steady is doubled.
  doublings: {best-response: 5, balanced: 3, hedge: 1, exp3: 2, q-learning: 2, zoom-weights: 2,
              zoom-greedy: 2}
  seeds: 2
  sets:
    paper-size: {like: main, solvers: [sem, logit], also: {}, instances: 100, seeds: 1}
    real-size:
      like: real-size
      distributions: [V-LN]
      bidders: 30
      instead: {exp3: zoom-weights, q-learning: zoom-greedy}
    sensitivity:
      like: main
      distributions: [V-LN]
      solvers: [sem, logit]
      also: {}
      seeds: 1
      steps: [0.25, 4]
      lengths: [0.25, 4]
schema:
  properties:
    strategies:
      <<: *some-names
      items: &strategy
        type: string
        enum: [best-response, balanced, hedge, exp3, q-learning, zoom-weights, zoom-greedy]
    rounds:
      type: object
      additionalProperties: false
      properties: {best-response: *count, balanced: *count, hedge: *count, exp3: *count, q-learning: *count,
                   zoom-weights: *count, zoom-greedy: *count}
    doublings:
      type: object
      additionalProperties: false
      properties: {best-response: &times {type: integer, minimum: 0, maximum: 20}, balanced: *times, hedge: *times,
                   exp3: *times, q-learning: *times, zoom-weights: *times, zoom-greedy: *times}
    seeds: *count
    sets:
      type: object
      additionalProperties:
        type: object
        additionalProperties: false
        properties:
          <<: *experiment
          like: *text
          seeds: *count
          distributions: *some-names
          also: {type: object, additionalProperties: *names}
          steps: &factors {type: array, items: {type: number, exclusiveMinimum: 0}}
          lengths: *factors
          instead: {type: object, additionalProperties: *strategy}
