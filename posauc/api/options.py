"""Turn the arguments that functions share into objects."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from posauc.auctions.mechanisms import Mechanism, check_own_name, label_of
from posauc.auctions.rules import RuleOptions, Rules, parse_rules
from posauc.metrics.names import METRICS
from posauc.readers.frames import Source
from posauc.readers.market_files import make_market, read_market
from posauc.runtime.answer import Answer
from posauc.runtime.errors import PosaucError
from posauc.runtime.user_code import load_function
from posauc.settings.market import Market
from posauc.settings.setting import check_max_bid

# Each function is given as itself, or as `file.py:name`.
Utility = str | Callable[[float, float], float] | None
Metrics = str | Callable[..., float] | Sequence[Any] | Mapping[str, Any] | None


class LogOptions(RuleOptions, total=False):
    """How to read a log, and the rules that were in force. docs/logs.md describes each."""

    columns: Mapping[str, str] | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    wide: bool
    micros: bool
    standing: bool
    round_length: str | None
    dates: str | None
    zeros: str | None
    as_is: bool
    by: str | None
    increment: float | None
    position_effects: Sequence[float | str] | None
    mechanism: str


def as_market(
    market: Market | Source, needs_values: bool = True, takes_private: bool = False
) -> Market:
    """Return a market that is given as itself, a path or a dictionary, if the caller takes it."""
    if isinstance(market, Mapping):
        market = make_market(market)
    elif not isinstance(market, Market):
        market = read_market(market)
    if needs_values and market.no_values:
        raise PosaucError(market.no_values)
    if market.distributions and not takes_private:
        raise PosaucError("this market has private values, which only solve and compare take")
    return market


def with_utility(market: Market, utility: Utility) -> Market:
    """Return the market with a user's utility function, if one is given."""
    if utility is None:
        return market
    if market.risk_aversion:
        raise PosaucError("this market has risk_aversion, and a utility would replace it; give one")
    return replace(market, utility=function_of(utility, "utility"))


def function_of(given: str | Callable[..., Any], what: str) -> Callable[..., Any]:
    """Return a function that is given as itself or as `file.py:name`. `what` names it in errors."""
    function = load_function(given, what) if isinstance(given, str) else given
    if not callable(function):
        raise PosaucError(f"the {what} is a {type(function).__name__}; it must be a function")
    return function


def own_metrics(given: Metrics) -> dict[str, Callable[..., Any]]:
    """Return a user's metrics by name. Those in a list take the names of their functions."""
    if isinstance(given, str) or callable(given):
        given = [given]
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        pairs = [
            (label_of(item) if isinstance(item, str) else getattr(item, "__name__", "own"), item)
            for item in given or []
        ]
    metrics = {name: function_of(item, "metric") for name, item in pairs}
    if len(metrics) < len(pairs) or set(metrics) & set(METRICS):
        raise PosaucError(f"each metric needs a name of its own, and none of {', '.join(METRICS)}")
    return metrics


def rules_for(market: Market, mechanism: str | Mechanism, **options: Unpack[RuleOptions]) -> Rules:
    """Return the rules of the market's file, overridden by the `options`.

    A mechanism that is defined by its own functions takes no rule but `max_bid`. It ignores the
    others in a file, and refuses them as options.
    """
    if isinstance(mechanism, Mechanism):
        check_own_name(mechanism.name)
    stored = parse_rules({"mechanism": mechanism, **dict(market.rules)}, market.increment)
    is_self_contained = isinstance(stored.definition, Mechanism) or stored.truthful
    if is_self_contained:
        stored = Rules(stored.mechanism, max_bid=stored.max_bid)
    rules = parse_rules(options, market.increment, stored)
    check_max_bid(rules.max_bid)
    has_cap = options.get("max_bid") is not None or rules.max_bid
    if has_cap and rules.max_bid < max(rules.reserve, 1):
        cap = market.money(rules.max_bid)
        raise PosaucError(f"max_bid is {cap:g}; it must be at least the reserve, and above 0")
    plain = Rules(rules.mechanism, max_bid=rules.max_bid)
    if is_self_contained and rules != plain:
        key = next(key for key in options if getattr(rules, key) != getattr(plain, key))
        raise PosaucError(
            f"{key} does not apply to {rules.mechanism}, whose own functions are all its rules"
        )
    return rules


def check_plot_name(plot: str | os.PathLike[str] | None) -> None:
    """Refuse a plot of an unknown format, before any work is done."""
    if plot is not None and Path(plot).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise PosaucError(f"{plot}: a plot's name ends in .png, .pdf or .svg")


def save_plot(answer: Answer, path: str | os.PathLike[str] | None) -> None:
    """Draw a result to `path`, if one is given."""
    if path is not None:
        from posauc.plots.theme import save

        save(answer.plot(), Path(path))
