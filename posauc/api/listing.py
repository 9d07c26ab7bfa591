"""The public function `equilibria`, which lists a market's or a stored game's pure equilibria."""

import os
from pathlib import Path
from typing import Any, Unpack

import polars as pl

from posauc.agg.games import stored_form
from posauc.api.games import stored_game
from posauc.api.options import Metrics, Utility, as_market, own_metrics, rules_for, with_utility
from posauc.auctions.allocation import optimum_of
from posauc.auctions.mechanisms import Mechanism
from posauc.auctions.rules import RuleOptions
from posauc.markets.listing import equilibrium_table
from posauc.markets.outcomes import game_for, optimum_for
from posauc.markets.search import checked_effort
from posauc.metrics.filters import Filter, loaded_filter
from posauc.readers.frames import Source
from posauc.readers.table_files import check_table_name
from posauc.runtime import progress
from posauc.runtime.errors import PosaucError
from posauc.settings.market import Market


@progress.in_notebook
def equilibria(
    market: Market | Source,
    mechanism: str | Mechanism | None = None,
    *,
    output: str | os.PathLike[str] | None = None,
    only: Filter | None = None,
    metrics: Metrics = None,
    utility: Utility = None,
    effort: int | None = None,
    instance: int | str | None = None,
    distribution: str | None = None,
    **rules: Unpack[RuleOptions],
) -> pl.DataFrame | None:
    """List every pure equilibrium, with its bids and metrics. A list is complete, or is refused.

    Parameters
    ----------
    market
        As in `solve`. With `instance`, it is a run's `games.parquet` or `agg.parquet`.
    mechanism, only, metrics, utility, effort, **rules
        As in `solve`. In a `games.parquet`, the mechanism and the rules pick among its games.
    output
        A .parquet, .csv or .xlsx file, to which the table is written block by block.
    instance, distribution
        The stored game's number, or "worst", and its distribution.

    Returns
    -------
    polars.DataFrame
        A row for each equilibrium, with a column `bid_NAME` for each bidder and a column for each
        metric. With `output`, nothing is returned.

    Examples
    --------
    >>> import posauc
    >>> table = posauc.equilibria("examples/shoes.yaml", "wGSP")
    >>> len(table), table.columns[0], round(table["revenue"].max(), 3)
    (77734, 'bid_Fleet Feet', 0.535)
    """
    check_table_name(output)
    path = None if output is None else Path(output)
    source = Path(market) if isinstance(market, str | os.PathLike) else None
    if path and source and path.resolve() == source.resolve():
        raise PosaucError(f"{path}: that would overwrite the market; name another file")
    keep = None if only is None else loaded_filter(only)
    options = keep, own_metrics(metrics), checked_effort(effort), path
    if instance is None:
        if distribution is not None:
            raise PosaucError("--distribution picks a stored game, so it needs --instance")
        market = with_utility(as_market(market), utility)
        auction = stored_form(game_for(market, rules_for(market, mechanism or "wGSP", **rules)))
        unit = float(market.increment)
        return equilibrium_table(auction, market.names, optimum_for(market), unit, *options)
    if source is None or source.suffix != ".parquet":
        raise PosaucError("--instance picks a game of a run's games.parquet or agg.parquet")
    if utility is not None:
        raise PosaucError(f"{market}: --utility does not apply, since the file fixes the game")
    labels: dict[str, Any] = {"distribution": distribution, "mechanism": mechanism, **rules}
    where = {column: label for column, label in labels.items() if label is not None}
    auction, unit = stored_game(source, str(instance), where)
    names = [f"bidder {i + 1}" for i in range(auction.setting.bidders)]
    return equilibrium_table(auction, names, optimum_of(auction.setting), unit, *options)
