"""A log with the rules that were in force: read, surveyed, and ready to be replayed."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from decimal import Decimal
from typing import Any

import polars as pl

from posauc.auctions.rules import Rules, parse_rules
from posauc.extensions.logs import agreement
from posauc.extensions.logs.auctions import Auctions, Terms
from posauc.extensions.logs.effects import Effect, estimate_effects, exposures, without_position
from posauc.extensions.logs.readers.logs import Batch, Log, LogReading
from posauc.extensions.logs.survey import Survey
from posauc.readers.frames import Source
from posauc.readers.market_files import check_page
from posauc.readers.spool import Shelf
from posauc.runtime.errors import PosaucError
from posauc.runtime.words import CAUTION

# Below this share of agreement, with better rules at hand, no advice is given.
_WRONG_RULES = 0.75
_VAGUE = 1.5  # The ratio of an effect's two ends.


def _with_price_setters(batch: Batch, terms: Terms) -> Batch:
    """In a log of winners, the last slot's price gives away the score of the ad that missed it.

    That ad gets a row of -1, and a bidder of its own on each keyword.
    """
    bids, bidders = batch
    reserve = pl.col("reserve") if "reserve" in bids else pl.lit(terms.money(terms.rules.reserve))
    last = bids.filter(pl.col("slot") == len(terms.effects), pl.col("price") > reserve + 1e-12)
    # A price that adds an increment would be set by a bid of one less.
    less = terms.unit if terms.rules.rounding.endswith("plus-one") else 0
    number = bidders["number"].gather(last["bidder"])
    setters = last.with_columns(
        pl.lit(None, pl.Float64).alias(name)
        for name in ("slot", "price", "clicks", "budget", "target_roas")
        if name in bids
    ).with_columns(
        row=pl.lit(-1, pl.Int64),
        bid=pl.min_horizontal(last["price"] - less, pl.col("bid") - terms.unit),
        bidder=len(bidders) + number.rank("dense").cast(pl.Int64) - 1,
    )
    unseen = bidders.filter(pl.col("number").is_in(number.implode())).unique(
        "number", keep="first", maintain_order=True
    )
    unseen = unseen.with_columns(row=pl.lit(-1, pl.Int64), name=pl.lit(""))
    return Batch(
        pl.concat([bids, setters]).sort("auction", maintain_order=True),
        pl.concat([bidders, unseen]),
    )


class BidLog:
    """`terms` are the rules in force. Making one reads the log, or refuses it."""

    def __init__(
        self,
        source: Source,
        how: LogReading,
        increment: float | None,
        effects: Sequence[float | str] | None,
        options: Mapping[str, Any],
    ) -> None:
        given = check_page(increment, effects)
        step = None if increment is None else Decimal(repr(float(increment))).normalize()
        parse_rules(options, step).check_for_given_bids()
        self.log = log = Log(source, how)
        self._shelf, self._survey, seen = Shelf(), Survey(), []
        for batch in log.batches():
            self._survey.add(batch)
            self._shelf.put(batch)
            if log.has("slot") and given is None and (log.observed_ctr or log.has("clicks")):
                seen.append(exposures(batch, log.has("quality"), log.observed_ctr))
        if not self._survey.bids:
            raise PosaucError(f"{log.name}: no round had a search")
        self._survey.check(log)
        self.searches = self._survey.searches
        self.summary, self.effects = self._survey.summary(log), list[Effect]()
        try:
            self.terms = self._terms(step, given or self._estimated(seen), options)
        except PosaucError as error:
            raise PosaucError(f"{log.name}: {error}") from None
        self._observed = self._holds_position()
        self._winners_only = self._lacks_losers()
        self.agreement = self._agreement()
        self._note_zeros()

    def _estimated(self, seen: list[pl.DataFrame]) -> tuple[float, ...]:
        if not seen:
            raise PosaucError(
                "a log needs each slot's effect on clicks, such as --position-effects 1,0.6,0.4, "
                "or the columns slot and clicks to estimate them from"
            )
        own_rates = self.log.observed_ctr or not self.log.has("quality")
        self.effects = estimate_effects(
            seen, own_rates, self.log.has("clicks") or self.log.has("searches")
        )
        said = ", ".join(
            f"{e.estimate:.3g} ({e.low:.3g} to {e.high:.3g})" for e in self.effects[1:]
        )
        self.log.table.note(
            "the position effects are estimated from its clicks, with 90% intervals: "
            f"1{', ' + said if said else ''}. Results take them as exact"
        )
        if vague := [k for k, e in enumerate(self.effects, 1) if e.high > _VAGUE * e.low]:
            own = self.effects[vague[0] - 1]
            self.log.table.notes.append(
                f"{CAUTION}the log can hardly tell the position effects: slot {vague[0]}'s is from "
                f"{own.low:.2g} to {own.high:.2g}. Give --position-effects, if you know them"
            )
        return tuple(effect.estimate for effect in self.effects)

    def _terms(
        self,
        given: Decimal | None,
        effects: tuple[float, ...],
        options: Mapping[str, Any],
    ) -> Terms:
        amounts = [options[key] for key in ("reserve", "max_bid") if options.get(key)]
        step, note = self.log.amounts.grid(given, amounts)
        if note:
            self.log.table.note(note)
        usual = Rules(reserve=max(int((given or step) / step), 1))
        rules = parse_rules(options, step, usual)
        if rules.max_bid and self.log.amounts.highest > (rules.max_bid + 0.5) * float(step):
            raise PosaucError(
                f"it has a bid of {self.log.amounts.highest:g}, above the highest allowed"
            )
        if self.log.has("reserve") and options.get("reserve") is None:
            # Today's rules are those before any trial: the most common of the first reserves.
            firsts = pl.concat(
                b.bids.drop_nulls("reserve")
                .group_by(b.bidders["number"].gather(b.bids.drop_nulls("reserve")["bidder"]))
                .agg(pl.first("reserve"))["reserve"]
                for b in self._batches()
            )
            if len(firsts):
                rules = replace(rules, reserve=round(firsts.mode().sort()[0] / float(step)))
        return Terms(rules, effects, step)

    def _holds_position(self) -> bool:
        """Whether the qualities are click rates that still hold the position effects."""
        log, effects = self.log, self.terms.effects
        if not log.observed_ctr:
            return False
        heading = log.table.headings["quality"]
        if not log.has("slot"):
            log.table.note(
                f"if {heading!r} is an observed rate of clicks, it holds the position effect, "
                "which cannot be taken out without a slot column; values can then be off by a "
                "factor of two. If it is free of position, say so with --columns "
                f"'quality={heading}'"
            )
            return False
        rates = pl.concat(
            b.bids.select(
                spread=pl.col("quality")
                .filter(pl.col("slot").is_not_null())
                .n_unique()
                .over("bidder"),
                slots=pl.col("slot").drop_nulls().n_unique().over("bidder"),
            )
            for b in itertools.islice(self._batches(), 1)
        )
        moving = rates.filter(pl.col("slots") > 1)
        if len(moving) and (moving["spread"] == 1).all() and min(effects) < max(effects):
            log.table.note(
                f"{heading!r} does not change with the slot, so it is taken as the quality"
            )
            return not all(b.bids["quality"].fill_null(0).min() for b in self._batches())
        log.table.note(
            f"{heading!r} is taken as an observed rate of clicks, so the position effect is taken "
            "out of it, and each bidder gets one quality; an ad never shown gets its keyword's "
            "median"
        )
        return True

    def _lacks_losers(self) -> bool:
        log, rules = self.log, self.terms.rules
        if not self._survey.shows_winners_only(len(self.terms.effects)) or log.how.as_is:
            return False
        if not log.has("price") or rules.first_price:
            raise PosaucError(
                f"{log.name}: it has winners only, so the bid that the last slot must beat is "
                "missing. Add the losing bids, or under a second price a price column. If nobody "
                "ever lost, add --as-is"
            )
        log.table.note(
            "it has winners only, so the best losing bid is read from the last slot's price. Other "
            "losers are unknown, which matters if slots are added or winners leave"
        )
        return True

    def _agreement(self) -> agreement.Agreement | None:
        if not (self.log.has("slot") or self.log.has("price")):
            return None
        return agreement.agreement_of(self.auctions(), self.log.table.place)

    def _note_zeros(self) -> None:
        if (zeros := self.log.amounts.zeros) and self.log.how.zeros is None:
            self.log.table.note(
                f"{zeros:,} of its bids are 0, and count as choices to stay out. If those ads were "
                "paused, add --zeros absent"
            )

    def check_fit_for_advice(self) -> None:
        found = self.agreement
        if found and found.better and found.least < _WRONG_RULES and not self.log.how.as_is:
            raise PosaucError(
                f"{self.log.name}: the stated rules do not seem to be those in force. {found} "
                "Correct them, or add --as-is"
            )

    @property
    def notes(self) -> list[str]:
        found = self.agreement
        return [*(map(str, [found, *found.differences]) if found else []), *self.log.notes]

    def _batches(self) -> Iterator[Batch]:
        return (Batch(*frames) for frames in self._shelf)

    def auctions(self) -> Iterator[Auctions]:
        for batch in self._batches():
            batch = without_position(batch, self.terms.effects) if self._observed else batch
            yield Auctions(
                _with_price_setters(batch, self.terms) if self._winners_only else batch, self.terms
            )


def open_bid_log(log: Source, options: Mapping[str, Any]) -> BidLog:
    rules = dict(options)
    how = LogReading(**{f.name: rules.pop(f.name) for f in fields(LogReading) if f.name in rules})
    return BidLog(
        log, how, rules.pop("increment", None), rules.pop("position_effects", None), rules
    )
