"""Decide in exact fractions whether a support of a two-player game holds an equilibrium.

A player's support must consist of best replies to the other's mix. Those conditions are linear in
the mix, so phase one of the simplex method finds such a mix or proves that there is none.
"""

from fractions import Fraction

Matrix = list[list[Fraction]]


def _pivot(tableau: Matrix, basis: list[int], row: int, column: int) -> None:
    """Bring the variable of `column` into the basis, in place of that of `row`."""
    lead = tableau[row][column]
    tableau[row] = pivot_row = [entry / lead for entry in tableau[row]]
    for k, other in enumerate(tableau):
        factor = other[column]
        if k != row and factor:
            tableau[k] = [a - factor * b if b else a for a, b in zip(other, pivot_row, strict=True)]
    basis[row] = column


def nonnegative_solution(equations: Matrix) -> list[Fraction] | None:
    """Return some x >= 0 with A x = b, given the rows of [A | b], or None if there is none."""
    width = len(equations[0]) - 1
    tableau = [row if row[-1] >= 0 else [-entry for entry in row] for row in equations]
    # The last row is the objective: the sum of the artificial variables, which must fall to 0.
    tableau.append([sum(column, Fraction(0)) for column in zip(*tableau, strict=True)])
    basis = [width + row for row in range(len(equations))]  # Artificial variables never re-enter.
    while tableau[-1][-1] > 0:
        # Bland's rule, which cannot cycle.
        column = next((k for k in range(width) if tableau[-1][k] > 0), None)
        if column is None:
            return None
        *_, row = min(
            (tableau[k][-1] / tableau[k][column], basis[k], k)
            for k in range(len(basis))
            if tableau[k][column] > 0
        )
        _pivot(tableau, basis, row, column)
    values = {variable: tableau[row][-1] for row, variable in enumerate(basis)}
    return [values.get(variable, Fraction(0)) for variable in range(width)]


def supporting_mix(payoff: Matrix, best: tuple[int, ...]) -> list[Fraction] | None:
    """Return a mix of all columns, each above 0, to which the rows `best` are best replies.

    The conditions are homogeneous, so "above 0" can be "at least 1" until the mix is normalised.
    """
    others = [row for row in range(len(payoff)) if row not in best]
    equations = []
    for row in [*best[1:], *others]:
        lead = [a - b for a, b in zip(payoff[best[0]], payoff[row], strict=True)]
        surplus = [Fraction(-(row == other)) for other in others]
        equations.append([*lead, *surplus, -sum(lead, Fraction(0))])
    columns = len(payoff[0])
    solution = nonnegative_solution(equations) if equations else [Fraction(0)] * columns
    if solution is None:
        return None
    total = sum(solution[:columns]) + columns
    return [(excess + 1) / total for excess in solution[:columns]]


def simplest_fraction(number: float, within: float) -> Fraction:
    """Return the first convergent of the continued fraction of `number` that is `within` it.

    That is 1/3 for 0.333..., and 3/10 for 0.1 * 3. Fractions are pairs of integers here, for speed.
    """
    top, bottom = rest = number.as_integer_ratio()
    slack_top, slack_bottom = within.as_integer_ratio()
    previous, current = (0, 1), (1, 0)
    while True:
        whole, remainder = divmod(rest[0], rest[1])
        p, q = whole * current[0] + previous[0], whole * current[1] + previous[1]
        if abs(p * bottom - top * q) * slack_bottom <= slack_top * q * bottom:
            return Fraction(p, q)
        previous, current = current, (p, q)
        rest = rest[1], remainder
