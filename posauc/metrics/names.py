"""These are the names of metrics, selections and parameters that tables share."""

METRICS = ("efficiency", "revenue", "relevance", "envy")
SELECTIONS = ("min", "median", "max")
SYMMETRIC = ("lowest-symmetric", "highest-symmetric")  # These selections need no solver.
METRIC_COLUMNS = tuple(f"{metric}_{selection}" for metric in METRICS for selection in SELECTIONS)
# The column of each metric's bounds on all equilibria, by (metric, selection).
ENVELOPE_COLUMNS = {
    (metric, f"envelope-{end}"): f"{metric}_envelope_{end}"
    for metric in METRICS[:3]
    for end in ("min", "max")
}
# The built-in choices of `only`, each with the adjective for the equilibria that it keeps.
FILTERS = {"envy-free": "envy-free", "no-overbidding": "non-overbidding"}
USUAL_BENCHMARKS = ("VCG", "dVCG")
BENCHMARKS = (*USUAL_BENCHMARKS, "VCG-reserve")

SIZE_PARAMETERS = ("bidders", "slots", "increments")
RULE_PARAMETERS = ("ties", "rounding", "reserve", "reserve_kind", "squashing", "max_bid")
PARAMETERS = SIZE_PARAMETERS + RULE_PARAMETERS
# The columns that name one point of an experiment; mechanisms are compared within a point.
POINT = ("distribution", *PARAMETERS)
# The paper's size and rules, at which its appendix was computed.
PAPER_POINT = dict(zip(PARAMETERS, (5, 5, 30, "random", "up", 1, "per-click", 1.0, 0), strict=True))
