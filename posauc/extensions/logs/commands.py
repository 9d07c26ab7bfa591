"""Describe the commands `infer`, `forecast` and `design`, and their flags."""

from functools import partial

from posauc.auctions.mechanisms import FOR_GIVEN_BIDS
from posauc.cli.flags import (
    INCREMENT,
    JSON,
    MICROS,
    READING,
    RULES,
    TABLE,
    Command,
    Flag,
    count,
    share,
)
from posauc.cli.printing import call_and_print

POINTS = ("low", "middle", "high")  # of an inferred interval

_LOG = (
    "log",
    "CSV, xlsx, Parquet or JSON Lines files or folders, with a row for each bid",
)
_IN_FORCE = Flag("--mechanism", "NAME", f"in force: {', '.join(FOR_GIVEN_BIDS)}; wGSP by default")
_SHAPE = (
    Flag("--standing", "", "rows are changes, and a bid stands until the next"),
    Flag("--round-length", "TIME", "group times into rounds, such as 1h or 1d"),
    Flag("--wide", "", "each bidder has a column of its own"),
    MICROS,
    Flag("--dates", "ORDER", "day-first or month-first, where the log leaves it open"),
    Flag("--zeros", "MEANING", "bids, or absent for ads that were paused"),
    Flag("--by", "COLUMN", "a column of categories, each with a reserve of its own"),
    Flag("--as-is", "", "answer even if the log looks incomplete, or the rules look wrong"),
)


def _command(name: str, summary: str, *flags: Flag) -> Command:
    """Describe a command that reads a log, and has `flags` of its own."""
    groups = {
        "": (*flags, _IN_FORCE, TABLE, JSON),
        "reading a log": (*READING, INCREMENT),
        **RULES,
        "the shape of a log": _SHAPE,
    }
    outputs = ("table", "market", "campaigns")
    return Command(name, summary, partial(call_and_print, name), _LOG, groups, outputs)


COMMANDS = (
    _command(
        "infer",
        "Estimate each bidder's value from a log of bids.",
        Flag("--allow-regret", "MONEY", "regret per round to allow beyond the least", float),
        Flag("--keyword", "NAME", "only this keyword"),
        Flag("--market", "FILE", "write a .json or .yaml market"),
        Flag("--campaigns", "FILE", "write the table that pace reads"),
        Flag(
            "--point",
            "POINT",
            f"the market's values: {', '.join(POINTS)} of each interval, or estimate; middle by "
            "default",
        ),
    ),
    _command(
        "forecast",
        "Say what other rules would change, from a log.",
        Flag(
            "--try",
            "RULE=VALUE,...",
            "of reserve, reserve_kind, squashing, mechanism, slots and the other rules; repeat it "
            "for more. A reserve is an amount, a change such as +20%%, or a table of floors",
            option="tries",
            action="append",
        ),
        Flag("--seed", "N", "for the draws of values", int),
    ),
    _command(
        "design",
        "Plan a trial of reserves from a log, and judge it.",
        Flag("--max-click-loss", "SHARE", "the most that clicks may fall, such as 5%%", share),
        Flag("--max-profit-loss", "SHARE", "the same for advertisers' profit", share),
        Flag("--results", "FOLDER", "results-design by default"),
        Flag("--cores", "N", "all by default", count),
        Flag("--seed", "N", "deals the keywords into groups; keep it the same", int),
    ),
)
