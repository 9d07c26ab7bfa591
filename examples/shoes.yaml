# The market of shoes.csv, with the increment and the position effects in the file.
version: 1
increment: 0.10
position_effects: [1, 0.6, 0.4, 0.3, 0.2]
bidders:
  - {name: Fleet Feet, value: 3.00, quality: 0.052}
  - {name: Trail & Peak, value: 2.40, quality: 0.081}
  - {name: ShoeBarn, value: 1.90, quality: 0.035}
  - {name: City Runner, value: 1.50, quality: 0.064}
  - {name: Second Step, value: 0.80, quality: 0.040}
