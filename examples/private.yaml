# Three bidders whose values are uniform from 0 to 1, on two slots (Gomes and Sweeney 2014).
increment: 0.01
position_effects: [1, 0.5]
bidders:
  - {name: A, value: {uniform: [0, 1]}}
  - {name: B, value: {uniform: [0, 1]}}
  - {name: C, value: {uniform: [0, 1]}}
