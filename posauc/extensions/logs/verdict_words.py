"""A verdict and its grounds, in sentences."""

import math
from typing import NamedTuple

import polars as pl

from posauc.extensions.logs.candidates import Harm
from posauc.extensions.logs.forecasts import Forecaster, Measured, Outlook, rules_in_money
from posauc.extensions.logs.trial import Trial
from posauc.extensions.logs.verdict import FEWEST_ROUNDS, Decision
from posauc.extensions.logs.wording import (
    Money,
    effect_in_words,
    poor_fit_share,
    poor_fit_words,
    rules_in_words,
    step_in_words,
    with_range,
)
from posauc.runtime.words import percent, plural, price, span


class Advised(NamedTuple):
    decision: Decision
    common: Outlook
    table: Outlook
    scope: str  # of the table
    keywords: pl.DataFrame  # as in `Advice`
    steps: list[Measured]


def _length(trial: Trial, rounds: int) -> str:
    if trial.days and trial.days >= 1:
        return plural(math.ceil(rounds * trial.days), "day")
    return plural(rounds, "round")


def _reserves(amounts: pl.Series, scope: str, currency: str) -> str:
    ends = span(*(price(x, currency) for x in amounts.sort()[[0, -1]]))
    return f"a reserve of {ends}" if scope == "all" else f"a reserve for each {scope} ({ends})"


def _verdict(model: Forecaster, advised: Advised, harm: Harm, currency: str) -> str:
    trial, decision, keywords = model.baseline.trial, advised.decision, advised.keywords
    length, again = _length(trial, decision.rounds), "run this command again on the longer log"
    today = rules_in_words(rules_in_money(model.baseline.terms), currency)
    scope = decision.option.policy.scope if decision.option else "all"
    if decision.verdict == "test":
        scouts = keywords.filter(group="scout")["next"]
        return (
            f"Test: upload next.csv, which gives {len(scouts):,} of the "
            f"{plural(len(keywords), 'keyword')} {_reserves(scouts, scope, currency)}. After "
            f"{length}, {again}. Under the worst kind of bidder in the model, this step loses "
            f"{decision.risk:.1%} of all revenue. Advertisers who leave may not come back."
        )
    if decision.verdict == "ship":
        return (
            f"Ship: upload next.csv, with {_reserves(keywords['next'], scope, currency)}. The "
            "trial has proved it, and is over."
        )
    if decision.verdict == "keep":
        within = " within the limits on clicks and profit" * any(x is not None for x in harm)
        why = {
            "not proved": f"The trial is over, and it proved no gain{within}.",
            "no gain": f"No other reserve promises a gain{within}"
            + (", by what the trial measured." if model.evidence.tests else "."),
        }[decision.cause]
        return f"Keep today's rules: {today}. {why}" + " next.csv restores them." * bool(trial.arms)
    size = f"about {decision.needed:,} keywords like these, where it has {len(keywords):,}"
    return {
        "early": f"Wait: go on as now for {length} more, and then {again}. This step has run for "
        f"only {_length(trial, trial.lengths[-1])}.",
        "unsettled": f"Wait: go on as now for {length} more, and then {again}. Bids have not "
        "settled in this step.",
        "not clear": f"Wait: go on as now for {length} more, and then {again}. This step looks "
        "good, but is not proved yet.",
        "few rounds": "Wait: the log is too small for a trial. It needs a column of dates or "
        f"rounds, with at least {FEWEST_ROUNDS} under today's rules, and better "
        f"{trial.lengths[0] + decision.rounds}; it has {trial.lengths[0]}."
        + f" It also needs {size}."
        * bool(decision.needed),
        "few keywords": f"Wait: the log is too small for a trial. To show a gain of "
        f"{percent(decision.hope)} safely, it needs {size}. More rounds help too.",
    }[decision.cause]


def _proof(found: Outlook) -> str:
    if found.step:
        kind = "clear" if found.clear else "not clear yet"
        return f"That was measured in step {found.step}, and the gain is {kind}."
    if found.clear:
        return "The gain is clear: it holds under every kind of bidder that fits the log."
    return "That is a forecast, and not clear: it depends on the kind of bidder."


def summary_of(model: Forecaster, advised: Advised, harm: Harm, money: Money) -> list[str]:
    trial = model.baseline.trial
    currency = money.currency
    common = advised.common
    table = advised.table
    said, shipped = [_verdict(model, advised, harm, currency)], advised.decision.verdict == "ship"
    today = rules_in_money(model.baseline.terms)
    lead = "With" if shipped else "The best guess at where the trial ends is"
    one = rules_in_words(common.rules, currency)
    if advised.scope != "all":
        own = _reserves(advised.keywords["advised"], advised.scope, currency)
        effect = effect_in_words(table, money)
        said.append(f"{lead} {own}{',' if shipped else '. With it,'} {effect} {_proof(table)}")
        if common.rules != today:
            said.append(
                f"The best for all keywords alike is {one}. With it, revenue changes by "
                f"{with_range(common.revenue)}. {_proof(common)}"
            )
    elif common.rules != today:
        effect = effect_in_words(common, money)
        said.append(f"{lead} {one}{',' if shipped else '. With it,'} {effect} {_proof(common)}")
    elif advised.decision.verdict != "keep":
        limited = any(x is not None for x in harm)
        why = "keeps to your limits under every kind of bidder" if limited else "is likely to gain"
        said.append(f"So far no other reserve {why}, so the best guess is no change.")
        if advised.decision.verdict == "test":
            said[-1] += " The step would gain under some kinds of bidder, and shows if yours are."
    if advised.decision.verdict != "keep":
        said[-1] += f" Today it is {rules_in_words(today, currency)}."
    said += poor_fit_words(poor_fit_share(model.totals))
    said += [step_in_words(own, currency) for own in advised.steps]
    if advised.decision.verdict == "test" and trial.linked > 0.05:
        said.append(
            f"Advertisers with {trial.linked:.0%} of the revenue bid on keywords in different "
            "groups, since no split keeps them all together. If they have budgets or targets, a "
            "step can take spend from the control, and look better than it is. Each step will "
            "bound that bias, and a gain must exceed it."
        )
    return said
