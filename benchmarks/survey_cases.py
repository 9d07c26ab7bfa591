"""The survey's features. To add one, add a line to `FEATURES`."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import survey_inputs as inputs

EXAMPLES = Path(__file__).resolve().parents[1] / "examples/own_auctions.py"


class Feature(NamedTuple):
    """A public function, with its options, and the sizes for which `draw` writes its input.

    A market's size is its bidders, its slots, and its highest value in cents.
    """

    function: str
    draw: Callable[..., str]
    small: tuple[int, ...]
    large: tuple[int, ...]
    options: Mapping[str, Any] = {}
    empty_cache: bool = False


SMALL, REAL = (4, 3, 20), (30, 4, 500)
PAGE = {"position_effects": [1, 0.6, 0.4]}
LOG = PAGE | {"increment": 0.01}
TRIES = [f"reserve={cents / 100}" for cents in range(10, 101, 10)]
METRIC = {"metrics": [f"{EXAMPLES}:top_payer"]}
CORRELATED = {"concept": "correlated", "mechanism": "GFP"}
SOFT_FLOOR = {"mechanism": f"{EXAMPLES}:soft_floor"}

FEATURES = {
    "solve": Feature("solve", inputs.market, SMALL, (1000, 4, 500)),
    "first-price": Feature("solve", inputs.market, SMALL, REAL, {"mechanism": "GFP"}),
    "compare": Feature("compare", inputs.market, SMALL, REAL),
    "first-compare": Feature("compare", inputs.market, SMALL, REAL, empty_cache=True),
    "check": Feature("check", inputs.market_with_bids, SMALL, (1000, 4, 500)),
    "equilibria": Feature(
        "equilibria", inputs.market, SMALL, (5, 4, 150), {"output": "all.parquet"}
    ),
    "envelope": Feature("solve", inputs.market, SMALL, (8, 5, 30), {"envelope": "always"}),
    "mechanism": Feature("solve", inputs.market, (4, 3, 150), REAL, SOFT_FLOOR),
    "metric": Feature("solve", inputs.market, SMALL, (5, 4, 300), METRIC),
    "utility": Feature("solve", inputs.market, SMALL, REAL, {"utility": f"{EXAMPLES}:cautious"}),
    "agg": Feature("solve_agg", inputs.exported_market, (3, 2, 10), (3, 3, 300)),
    "correlated": Feature("solve", inputs.close_market, (3, 2, 8), (3, 3, 45), CORRELATED),
    "private-values": Feature("solve", inputs.private_market, (3, 2, 50), REAL),
    "broad-match": Feature("solve", inputs.broad_market, (3, 2, 10), (5, 5, 30)),
    "simulate": Feature("simulate", inputs.market, SMALL, REAL, {"rounds": 100_000}),
    "pace": Feature("pace", inputs.campaigns, (20, 100), (1000, 10_000), PAGE),
    "infer": Feature("infer", inputs.log, (10**4,), (10**6,), LOG),
    "forecast": Feature("forecast", inputs.log, (10**4,), (10**6,), LOG | {"tries": TRIES}),
    "design": Feature("design", inputs.log, (10**4,), (10**6,), LOG),
    "experiment": Feature("run", inputs.study, (2,), (200,)),
}
