"""Define the command `simulate`."""

from posauc.cli.flags import (
    JSON,
    MARKET,
    MARKET_FILE,
    MECHANISM,
    TABLE,
    Command,
    Flag,
    Options,
    count,
    list_of_numbers,
)
from posauc.cli.printing import call_on_market
from posauc.extensions.learning.names import STRATEGIES, UPDATES


def _simulate(options: Options) -> None:
    """Read `--strategy` as a list, or as a mapping if it names a bidder, and run."""
    if "strategy" in options:
        parts = [part.strip().rpartition("=") for part in options["strategy"].split(",")]
        named = {bidder or "*": strategy for bidder, _, strategy in parts}
        options["strategy"] = named if named.keys() - {"*"} else [part[2] for part in parts]
    call_on_market("simulate", options)


_BIDDING = (
    Flag(
        "--strategy",
        "NAME",
        f"{', '.join(STRATEGIES)}, or module:function; hedge by default. A list gives one for "
        "each bidder, and NAME,BIDDER=NAME makes exceptions",
    ),
    Flag("--rounds", "N", "10,000 by default", count),
    Flag("--updates", "ORDER", f"{', '.join(UPDATES)}; the last two move one bidder at a time"),
    Flag("--step", "FACTOR", "scales the learners' step sizes", float),
    Flag("--bids", "B1,B2,...", "the first round's bids", list_of_numbers),
    Flag("--seed", "N", "the same seed gives the same run", int),
    Flag("--log", "FILE", "write every bid to a .csv, .parquet or .xlsx"),
    Flag("--plot", "FILE", "draw bids and revenue over time"),
)

COMMANDS = (
    Command(
        "simulate",
        "Let the bidders learn, and show where they end up.",
        _simulate,
        ("market", MARKET_FILE),
        {"": (MECHANISM, TABLE, JSON), **MARKET, "bidding": _BIDDING},
        outputs=("table", "log"),
    ),
)
