# Does the ranking survive as a share of advertisers get budgets or targets? A market has so many
# keywords, each with so many bidders, drawn from so many advertisers.
key: autobidders
defaults:
  distributions: [V-UNI, V-LN]
  mechanisms: [GFP, uGSP, wGSP, VCG]
  shares: [0, 0.25, 0.5, 0.75, 1]
  instances: 30
  advertisers: 12
  keywords: 40
  bidders: 5
  slots: 4
schema:
  properties:
    distributions: *some-names
    mechanisms: *some-names
    shares: {<<: *sweep, type: array, items: *share}
    instances: *count
    advertisers: *count
    keywords: *count
    bidders: *count
    slots: {<<: *count, maximum: 100}
