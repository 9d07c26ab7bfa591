"""Give advice from a log: the next step of a trial of reserves, and where it is likely to end.

1. Find the log's baseline, and measure any trial after it (`baseline`, `trial`).
2. Replay the baseline under every candidate (`candidates`), and forecast each (`forecasts`).
3. Decide what to do next (`verdict`), and give each keyword its reserve.
4. Replay the baseline once more, to see what the advised reserves do to each advertiser.
"""

from dataclasses import asdict
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from posauc.extensions.logs import wording
from posauc.extensions.logs.baseline import BatchReplay, baseline_of, map_batches, summed
from posauc.extensions.logs.bid_log import BidLog
from posauc.extensions.logs.breakdowns import advertiser_table, categories_of, most_harmed
from posauc.extensions.logs.candidates import (
    LossLimits,
    ReservePolicy,
    candidates_of,
    policies_of,
    replay_candidates,
)
from posauc.extensions.logs.forecasts import Forecaster, Outlook, rules_in_money
from posauc.extensions.logs.mix import Bidders
from posauc.extensions.logs.recommendation import (
    Recommendation,
    attrition_in_words,
    guesses_in_words,
    verdict_in_words,
)
from posauc.extensions.logs.trial import Trial
from posauc.extensions.logs.verdict import (
    TREATED_SHARE,
    WORTHWHILE,
    Decision,
    RatedPolicy,
    decide,
    rate,
    reserves_of,
)
from posauc.runtime.arrays import Array, Floats

# In a log with more bids than this, the second replay infers the bidders again, to save memory.
_REMEMBERED_BIDS = 2_000_000


class Advice(NamedTuple):
    """A recommendation, and the tables behind its files.

    `keywords` has each one's `next` reserve with its `group`, and its `advised` reserve with the
    `weight` of its own bids in that. Reserves are in money.
    """

    recommendation: Recommendation
    keywords: pl.DataFrame
    advertisers: pl.DataFrame


def _best_guesses(
    candidates: list[RatedPolicy], decision: Decision, limits: LossLimits
) -> tuple[RatedPolicy | None, RatedPolicy | None]:
    """Guess where the trial will end, among single reserves, and among all candidates.

    None stands for today's rules.
    """

    def best(among: list[RatedPolicy]) -> RatedPolicy | None:
        allowed = [c for c in among if c.within(limits) and c.revenue.estimate >= WORTHWHILE]
        return max(allowed, key=lambda candidate: candidate.merit, default=None)

    if decision.verdict == "keep":
        return None, None
    singles = [candidate for candidate in candidates if candidate.policy.scope == "all"]
    best_single = best(singles)
    if decision.verdict != "ship":
        return best_single, best(candidates) if best_single or decision.verdict == "test" else None
    shipped = decision.candidate
    if shipped and shipped.policy.scope == "all":
        return shipped, shipped
    return best([single for single in singles if single.revenue.low > 0]) or best_single, shipped


def _next_step(trial: Trial, decision: Decision) -> tuple[Floats, Array]:
    """Return each keyword's next reserve, and its group in the trial."""
    first, reserves, unit, known = (
        trial.keywords[name].to_numpy() for name in ("first", "last", "unit", "known")
    )
    if decision.verdict in ("ship", "keep"):
        return reserves_of(trial, decision.candidate), np.full(len(first), "all")
    if decision.reserves is not None:
        reserves = decision.reserves
    held_out = known & (unit >= round(TREATED_SHARE * trial.units))
    return reserves, np.select([reserves != first, held_out], ["scout", "control"], "rest")


def _advertiser_impact(reserves: Floats, batch: BatchReplay) -> pl.DataFrame:
    """Replay a batch for each advertiser, under `reserves`, which are for all keywords."""
    in_batch = reserves[batch.rows]
    unchanged = (in_batch == batch.keywords["first"].to_numpy()).all()
    return batch.replayer.advertisers(batch.baseline.terms, None if unchanged else in_batch)


def advise(bid_log: BidLog, limits: LossLimits, seed: int) -> Advice:
    """Take the steps that the module lists, and put the result together."""
    baseline = baseline_of(bid_log, seed)
    trial = baseline.trial
    terms = baseline.terms
    candidates = candidates_of(bid_log, baseline)
    judged: dict[int, Bidders] | None = {} if bid_log.summary.bids < _REMEMBERED_BIDS else None
    replay = partial(replay_candidates, candidates)
    totals, parts = summed(map_batches(replay, bid_log, baseline, judged, candidates.every))
    # Keywords that the baseline lacks get a row of nulls.
    rows = trial.keywords.select(row=pl.int_range(pl.len()))
    tables = rows.join(pl.concat(parts), "row", "left", maintain_order="left")

    model = Forecaster(baseline, totals)
    policies = policies_of(baseline, candidates.levels, totals.alternatives, tables)
    rated = [rate(model, policy) for policy in policies]
    decision = decide(model, rated, limits)
    single, best = _best_guesses(rated, decision, limits)
    advised = (
        best.policy if best else ReservePolicy("all", terms, trial.first_reserves, totals.today)
    )
    reserves = reserves_of(trial, best)
    next_reserves, group = _next_step(trial, decision)
    keywords = trial.keywords.select(
        "keyword",
        "category",
        "stratum",
        next=pl.Series(next_reserves * terms.unit).round_sig_figs(12),
        group=pl.Series(group),
        advised=pl.Series(reserves * terms.unit).round_sig_figs(12),
        weight=tables["weight"].fill_null(0).round(3) if advised.scope == "keyword" else 0.0,
    )
    impacts = map_batches(partial(_advertiser_impact, reserves), bid_log, baseline, judged)
    advertisers = advertiser_table(baseline, list(impacts), float(totals.logged[0]))

    def outlook_of(candidate: RatedPolicy | None) -> Outlook:
        if candidate is None:
            return model.outlook(terms, totals.today, None)
        policy = candidate.policy
        return model.outlook(policy.terms, policy.totals, policy.reserves)

    common = outlook_of(single)
    by_keyword = outlook_of(best)
    curve = map(outlook_of, [None, *rated[: len(candidates.levels)]])
    others = zip(candidates.others, totals.alternatives[-len(candidates.others) :], strict=True)
    steps = model.steps()
    money = wording.totals_format(model, bid_log.log.currency)
    poor_fit = wording.poor_fit_share(totals)
    table = by_keyword, keywords["advised"], advised.scope
    summary = [
        attrition_in_words(trial.attrition)
        + verdict_in_words(model, decision, keywords, limits, money.currency),
        *guesses_in_words(model, decision.verdict, common, table, limits, money),
        *wording.poor_fit_warnings(poor_fit),
        *(wording.step_in_words(step, money.currency) for step in steps),
    ]
    next_test = None
    if decision.verdict == "test":
        changed = int((group == "scout").sum())
        next_test = {
            "changed": changed,
            "unchanged": len(keywords) - changed,
            "revenue_share": round(trial.revenue_share(keywords["group"] == "scout"), 6),
            "rounds": decision.rounds,
            "days": trial.days and decision.rounds * trial.days,
            "gain": round(decision.promise, 6),
            "risk": round(decision.risk, 6),
        }
        if trial.linked > 0.05:
            summary.append(
                f"Advertisers with {trial.linked:.0%} of the revenue bid on keywords in different "
                "groups, since no split keeps them all together. If they have budgets or targets, "
                "a step can take spend from the control, and look better than it is. Each step "
                "will bound that bias, and a gain must exceed it."
            )
    notes = [*common.caveats, *wording.baseline_notes(baseline)]
    if candidates.every > 1:
        notes.append(
            f"Forecasts are from about one in {candidates.every} of each keyword's auctions."
        )
    recommendation = Recommendation(
        summary=summary,
        rules=common.rules,
        today=rules_in_money(terms),
        clear=common.clear,
        notes=[*notes, *bid_log.notes, *baseline.mix.notes],
        forecast=asdict(common),
        totals=model.today(),
        curve=sorted(map(asdict, curve), key=lambda outlook: outlook["rules"]["reserve"]),
        others=[asdict(model.outlook(other, after, None)) for other, after in others],
        by_keyword=asdict(by_keyword),
        trial=next_test,
        measured=asdict(steps[-1]) if steps else None,
        habits=baseline.mix.habits,
        log=asdict(bid_log.summary),
        currency=money.currency,
        verdict=decision.verdict,
        rounds=decision.rounds,
        scenarios=common.scenarios,
        steps=[*map(asdict, steps)],
        categories=categories_of(model, advised.terms, advised.totals, reserves, True),
        advertisers=most_harmed(advertisers),
        agreement=asdict(bid_log.agreement) if bid_log.agreement else None,
        keywords_needed=decision.keywords_needed or None,
        poor_fit=poor_fit,
        attrition=asdict(trial.attrition) if trial.attrition else None,
        searches_a_week=money.searches_a_week,
    )
    return Advice(recommendation, keywords, advertisers)
