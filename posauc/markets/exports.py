"""Write an auction in Gambit's `.agg` format, with comments that say which bid each action is."""

import json
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from posauc.agg.auction import AuctionGame
from posauc.agg.gambit import MAX_ACTIONS, agg_pieces
from posauc.agg.games import AnyAuction, encoded
from posauc.agg.general import general_game, node_tables
from posauc.agg.graph import reachable
from posauc.runtime.errors import PosaucError
from posauc.settings.setting import MAX_TABULATED_BIDDERS, MAX_TABULATED_INCREMENTS


def _comments(auction: AnyAuction, about: str, names: Sequence[str]) -> list[str]:
    """Return the file's opening comments, or refuse an auction that is too large for a graph."""
    if not auction.small:
        raise PosaucError(
            f"an export takes at most {MAX_TABULATED_BIDDERS} bidders and "
            f"{MAX_TABULATED_INCREMENTS:,} increments"
        )
    lines = [f"Written by posauc: {about}."]
    if not auction.rules.reserve:
        lines.append("Bids and payoffs are in increments. Each player's action k is a bid of k.")
        return lines + [f"Player {i} is {json.dumps(name)}." for i, name in enumerate(names, 1)]
    lines.append("Bids and payoffs are in increments. Each player's first action is to stay out.")
    all_bids = auction.prices.bid if isinstance(auction, AuctionGame) else auction.bid
    bids_by_player = np.split(all_bids, auction.start[1:-1])
    for i, (name, bids) in enumerate(zip(names, bids_by_player, strict=True), 1):
        rest = f"the others bid {bids[1]} to {bids[-1]}" if len(bids) > 1 else "it has no other"
        lines.append(f"Player {i} is {json.dumps(name)}; {rest}.")
    return lines


def pieces_of(
    auction: AnyAuction, about: str, names: Sequence[str], compact: bool
) -> Iterator[str]:
    """Return a market's text. All is tabulated first, so that one too large writes nothing."""
    if auction.small and auction.start[-1] > MAX_ACTIONS:
        raise PosaucError(
            f"the bidders have {auction.start[-1]:,} bids in all, and the limit for an export is "
            f"{MAX_ACTIONS:,}; use a coarser increment"
        )
    comments = _comments(auction, about, names)
    game = general_game(encoded(auction))
    return agg_pieces(game.graph, game.tables, comments, not compact)


def streamed_pieces(auction: AnyAuction, about: str, compact: bool) -> Iterator[str]:
    """Return a stored game's text one node at a time, since it can run to gigabytes."""
    names = [f"bidder {i + 1}" for i in range(auction.setting.bidders)]
    if not isinstance(auction, AuctionGame):
        return pieces_of(auction, about, names, compact)
    comments = _comments(auction, about, names)
    game = encoded(auction)
    tables = node_tables(game, partial(reachable, game.graph))
    return agg_pieces(game.graph, tables, comments, not compact)
