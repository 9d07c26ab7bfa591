# The arguments of `posauc.design`.
key: advice
schema:
  required: [log]
  properties:
    log: {type: [string, array], minItems: 1, items: *text}
    increment: {type: number, exclusiveMinimum: 0}
    position_effects: {type: array, minItems: 1, items: {type: number, minimum: 0}}
    mechanism: *text
    ties: *text
    rounding: *text
    reserve: {type: number, minimum: 0}
    reserve_kind: *text
    squashing: {type: number}
    max_bid: {type: number, minimum: 0}
    max_click_loss: *share
    max_profit_loss: *share
    columns: {type: object, additionalProperties: *text}
    decimal: *text
    encoding: *text
    sheet: *text
    round_length: *text
    dates: *text
    zeros: *text
    by: *text
    wide: {type: boolean}
    micros: {type: boolean}
    standing: {type: boolean}
    as_is: {type: boolean}
