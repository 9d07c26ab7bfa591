"""Put advice together: the fields of `posauc.Recommendation`, and each keyword's reserves."""

from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from posauc.extensions.logs import wording
from posauc.extensions.logs.baseline import Baseline, Totals
from posauc.extensions.logs.bid_log import BidLog
from posauc.extensions.logs.breakdowns import categories_of
from posauc.extensions.logs.candidates import Candidates, Harm, Policy, in_trial_order, policies_of
from posauc.extensions.logs.evidence import shares_of
from posauc.extensions.logs.forecasts import Forecaster, Outlook, rules_in_money, sampling_margin
from posauc.extensions.logs.replay import MEASURES
from posauc.extensions.logs.scenarios import Scenario
from posauc.extensions.logs.verdict import SHARES, WORTHWHILE, Decision, Option, decide, option_of
from posauc.extensions.logs.verdict_words import Advised, summary_of
from posauc.runtime.arrays import Floats


class Advice(NamedTuple):
    """`keywords` has, in money, each one's `next` reserve with its `group`, and the `advised` one
    with the `weight` of its own bids in that; `stratum`; and the advised one in `increments`.
    """

    keywords: pl.DataFrame
    fields: dict[str, Any]
    searches: float  # in the baseline


def about_log(bid_log: BidLog, baseline: Baseline) -> dict[str, Any]:
    """What the later steps need of the log itself."""
    return {
        "name": bid_log.log.name,
        "log": asdict(bid_log.summary),
        "currency": bid_log.log.currency,
        "agreement": bid_log.agreement and asdict(bid_log.agreement),
        "notes": [*bid_log.notes, *baseline.mix.notes],
    }


def _outlook(model: Forecaster, policy: Policy) -> Outlook:
    return model.outlook(policy.terms, policy.totals, policy.reserves)


def _best_guess(options: list[Option], harm: Harm) -> Option | None:
    allowed = [own for own in options if own.within(harm) and own.revenue.estimate >= WORTHWHILE]
    return max(allowed, key=lambda own: own.merit, default=None)


def _guesses(options: list[Option], decision: Decision, harm: Harm) -> tuple[Option | None, ...]:
    """Where the trial will end: with one reserve for all, and with a table, if that is better."""
    commons = [own for own in options if own.policy.scope == "all"]
    if decision.verdict == "keep":
        return None, None
    if decision.verdict != "ship":
        return (common := _best_guess(commons, harm)), common and _best_guess(options, harm)
    if decision.option and decision.option.policy.scope == "all":
        return decision.option, decision.option
    clear = [own for own in commons if own.revenue.low > 0]
    return _best_guess(clear, harm) or _best_guess(commons, harm), decision.option


def _reserves(model: Forecaster, option: Option | None) -> Floats:
    """[keyword]. What was measured stays as it was, but for a category in which it lost."""
    keywords = model.baseline.trial.keywords
    if option is None:
        return keywords["first"].to_numpy()
    reserves = pl.Series(option.policy.reserves)
    if option.match and option.match.same and option.policy.scope != "all":
        test = option.match.test
        lost = [
            k for k, own in test.arm.categories.items() if own.high is not None and own.high < 0
        ]
        reserves = keywords[f"reserve {test.number}"].fill_null(reserves)
        reserves = keywords["first"].zip_with(keywords["category"].is_in(lost), reserves)
    return reserves.to_numpy()


def _next_step(model: Forecaster, decision: Decision) -> tuple[Floats, Any]:
    """Each keyword's reserve and group."""
    trial = model.baseline.trial
    first, last, unit = (trial.keywords[name].to_numpy() for name in ("first", "last", "unit"))
    if decision.verdict in ("ship", "keep"):
        return _reserves(model, decision.option), np.full(len(first), "all")
    known, reserves = trial.keywords["known"].to_numpy(), last
    if decision.verdict == "test":
        scouts = known & (unit < decision.scouts)
        reserves = np.where(scouts, _reserves(model, decision.option), first)
    held = known & (unit >= round(SHARES[-1] * trial.units))
    return reserves, np.select([reserves != first, held], ["scout", "control"], "rest")


def _changes(model: Forecaster, common: Policy, found: Outlook) -> list[dict[str, Any]]:
    """Each measure's change a search, with a 95% interval for sampling alone."""
    known, rows = model.baseline.trial.keywords["known"], []
    counts = {"keywords": int(known.sum()), "left_out": int((~known).sum())}
    differs = common.reserves != model.baseline.trial.keywords["first"].to_numpy()
    counts["unproved"] = (
        0 if found.step and found.clear else int((differs & known.to_numpy()).sum())
    )
    shares = shares_of(model.before, common.totals)
    for k, quantity in enumerate(MEASURES):
        margin = sampling_margin(model.before, common.totals, k, 0.975)
        today = model.a_search(model.before, k)
        kinds = sorted(found.scenarios.values(), key=lambda own: own["revenue"])
        plays = {"worst": kinds[0][quantity], "best": kinds[-1][quantity]}
        plays["hedge"] = getattr(found, quantity).estimate or 0.0
        for values, side in (("low", Scenario.LOW_VALUES), ("high", Scenario.HIGH_VALUES)):
            for play, share in plays.items():
                change = float(share + shares[side, k] - shares[Scenario.LIKELY, k]) * today
                ends = {"low": change - margin * today, "high": change + margin * today}
                labels = {"values": values, "play": play, "quantity": quantity}
                rows.append(labels | counts | {"today": today, "change": change} | ends)
    return rows


def recommend(
    baseline: Baseline, candidates: Candidates, totals: Totals, tables: pl.DataFrame, about: dict
) -> Advice:
    model, trial, terms = Forecaster(baseline, totals), baseline.trial, baseline.terms
    tables = in_trial_order(baseline, tables)
    options = [option_of(model, own) for own in policies_of(model, candidates, tables)]
    decision = decide(model, options, candidates.harm)
    common, table = _guesses(options, decision, candidates.harm)
    today = Policy("all", terms, trial.keywords["first"].to_numpy(), model.before)
    one, each = (own.policy if own else today for own in (common, table))
    reserves, (upload, group) = _reserves(model, table), _next_step(model, decision)

    def in_money(increments: Floats) -> pl.Series:
        return pl.Series(increments * terms.unit).round_sig_figs(12)

    keywords = trial.keywords.select(
        "keyword",
        "category",
        "stratum",
        next=in_money(upload),
        group=pl.Series(group),
        advised=in_money(reserves),
        weight=tables["weight"].fill_null(0).round(3) if each.scope == "keyword" else pl.lit(0.0),
        increments=reserves,
    )
    now = model.outlook(terms, model.before, None)
    found, by_keyword = (now if own is today else _outlook(model, own) for own in (one, each))
    curve = [now, *(_outlook(model, own.policy) for own in options if own.policy.scope == "all")]
    others = zip(candidates.others, model.replays[-len(candidates.others) :], strict=True)
    steps, money = model.steps(), wording.money_of(model, about["currency"])
    advised = Advised(decision, found, by_keyword, each.scope, keywords, steps)
    changed = int((group == "scout").sum())
    sampled = f"Forecasts are from about one in {candidates.every} of each keyword's auctions."
    days = trial.days and decision.rounds * trial.days
    fields = {
        "verdict": decision.verdict,
        "rounds": decision.rounds,
        "summary": summary_of(model, advised, candidates.harm, money),
        "rules": found.rules,
        "today": rules_in_money(terms),
        "clear": found.clear or decision.verdict == "ship",
        "changes": _changes(model, one, found),
        "notes": [
            *found.caveats,
            *wording.baseline_notes(baseline),
            *[sampled] * (candidates.every > 1),
            *about["notes"],
        ],
        "forecast": asdict(found),
        "scenarios": found.scenarios,
        "totals": money.today,
        "searches_a_week": money.searches_a_week,
        "curve": sorted(map(asdict, curve), key=lambda own: own["rules"]["reserve"]),
        "others": [asdict(model.outlook(own, after, None)) for own, after in others],
        "by_keyword": asdict(by_keyword),
        "categories": categories_of(model, each.terms, each.totals, reserves, True),
        "trial": {
            "changed": changed,
            "unchanged": len(keywords) - changed,
            "rounds": decision.rounds,
            "days": days,
            "gain": round(decision.hope, 6),
            "risk": round(decision.risk, 6),
        }
        if decision.verdict == "test"
        else None,
        "keywords_needed": decision.needed or None,
        "steps": [*map(asdict, steps)],
        "measured": asdict(steps[-1]) if steps else None,
        "poor_fit": wording.poor_fit_share(totals),
        "habits": baseline.mix.habits,
    }
    fields |= {key: about[key] for key in ("log", "currency", "agreement")}
    return Advice(keywords, fields, float(totals.logged[0]))
