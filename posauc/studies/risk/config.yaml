# Does the ranking survive risk aversion? A level is the risk aversion times the top value.
key: risk
defaults:
  distributions: [V-UNI, V-LN]
  mechanisms: [GFP, uGSP, wGSP]
  levels: [0, 1, 3, 10]
  instances: 40
  bidders: 4
  slots: 4
  increments: 20
schema:
  properties:
    distributions: *some-names
    instances: *count
    bidders: {<<: *count, maximum: 8}
    slots: {<<: *count, maximum: 8}
    increments: {<<: *count, maximum: 100}
    mechanisms: *some-names
    levels: {<<: *sweep, type: array, items: {type: number, minimum: 0, maximum: 100}}
