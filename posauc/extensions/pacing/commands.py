"""Declare the command `pace` and its flags."""

from functools import partial

from posauc.auctions.mechanisms import FOR_GIVEN_BIDS
from posauc.cli.flags import JSON, MICROS, RANKING, READING, Command, Flag, list_of_numbers
from posauc.cli.printing import call_and_print

_TABLE = "a table of keyword, name, value, and perhaps quality, searches, budget and target_roas"
_LIMITS = Flag("--limits", "FILE", "a second table, with name, budget and target_roas")
_RULES = (
    Flag("--mechanism", "A,B,...", f"{', '.join(FOR_GIVEN_BIDS)}; wGSP by default"),
    Flag("--reserve", "MONEY,...", "the lowest price per click; none by default", list_of_numbers),
    *RANKING,
)
_OPTIONS = (
    Flag("--max-multiplier", "X", "for advertisers with a target; 10 by default", float),
    Flag("--free", "NAME", "what this advertiser would gain by bidding freely on each keyword"),
    Flag("--day", "", "simulate a day of adaptive pacing, and of dropping out"),
    Flag("--seed", "N", "for the starts and the day", int),
    Flag("--plot", "FILE", "draw the day, or else the money, as .png, .pdf or .svg"),
    Flag("-o --output", "FILE", "write the allocation as .csv, .parquet or .xlsx"),
    JSON,
)

COMMANDS = (
    Command(
        "pace",
        "Find how advertisers with budgets or return targets will bid.",
        partial(call_and_print, "pace"),
        ("market", _TABLE),
        {
            "": _OPTIONS,
            "reading a market": (*READING, _LIMITS, MICROS),
            "auction rules; lists are set side by side": _RULES,
        },
    ),
)
