increment: 1
position_effects: [1, 0.5]
bidders:
  - {name: A, value: 5, quality: 0.5}
  - {name: B, value: 4, quality: 0.8}
  - {name: C, value: 3, quality: 0.3}
