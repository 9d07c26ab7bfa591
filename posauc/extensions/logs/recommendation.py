"""Hold what `design` returns, and put its verdict and the grounds for it into sentences."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import polars as pl

from posauc.extensions.logs import wording
from posauc.extensions.logs.bid_log import LogSummary
from posauc.extensions.logs.candidates import LossLimits
from posauc.extensions.logs.exposure import LASTING_LOSS, Attrition
from posauc.extensions.logs.forecasts import Forecaster, Outlook, rules_in_money
from posauc.extensions.logs.trial import Trial
from posauc.extensions.logs.verdict import FEWEST_CLUSTERS, FEWEST_ROUNDS, Decision
from posauc.runtime.answer import Answer
from posauc.runtime.words import columns, plural, price, visible

if TYPE_CHECKING:
    from plotnine import ggplot

_ASK_AGAIN = "run this command again on the longer log"


@dataclass(frozen=True, repr=False)
class Recommendation(Answer):
    """The next step of a trial of reserves, and the best guess at where the trial ends.

    Attributes
    ----------
    verdict, rounds, summary
        "test", "wait", "ship" or "keep"; the rounds until the next look; and all that in words.
    next, reserves, page
        The paths of the table to upload, of the best guess by keyword, and of the HTML report.
    today, totals
        The first rules, as arguments of `solve`, and their totals per search.
    rules, forecast, scenarios
        The best guess at one reserve for all keywords, and its forecast, also by kind of bidder.
    clear
        Whether the gain from `rules` is clear. The table in `by_keyword` has its own `clear`.
    by_keyword, categories, advertisers
        The forecast of the table in `reserves`, each category's part, and those who lose most.
    trial
        The size, length, promised `gain` and `risk` of the next step, if the verdict is "test".
    attrition
        Who has left since the trial began, beside the control, if there has been a step.
    steps, measured
        What each step so far measured, and the last of those.
    curve, others
        Forecasts for each reserve, and for a few other rankings and kinds of reserve.
    keywords_needed
        How many keywords a trial would need, if the log has too few.
    log, habits, agreement, currency, notes, poor_fit, searches_a_week
        As in a `Forecast`.
    """

    summary: list[str]
    rules: dict[str, Any]
    today: dict[str, Any]
    clear: bool
    notes: list[str]
    forecast: dict[str, Any]
    totals: dict[str, float]
    curve: list[dict[str, Any]]
    others: list[dict[str, Any]]
    by_keyword: dict[str, Any]
    trial: dict[str, Any] | None
    measured: dict[str, Any] | None
    habits: dict[str, float]
    log: dict[str, Any]
    currency: str
    verdict: str
    rounds: int
    scenarios: dict[str, dict[str, float]]
    steps: list[dict[str, Any]]
    categories: list[dict[str, Any]]
    advertisers: list[dict[str, Any]]
    agreement: dict[str, Any] | None
    keywords_needed: int | None
    poor_fit: float
    searches_a_week: float | None
    attrition: dict[str, Any] | None = None
    page: str = ""
    reserves: str = ""
    next: str = ""

    @property
    def money(self) -> wording.TotalsFormat:
        return wording.TotalsFormat(self.currency, self.totals, self.searches_a_week)

    @property
    def headline_paragraphs(self) -> int:
        """How much of `summary` is the answer: the verdict, and then any best guess."""
        return 1 if self.verdict == "keep" else 2

    def advised_outlooks(self) -> dict[str, Any]:
        """Return the forecasts of the best guesses that change something, by label."""
        outlooks = {}
        if self.by_keyword != self.forecast:
            outlooks["by category" if self.categories else "by keyword"] = self.by_keyword
        if self.rules != self.today:
            outlooks[f"{price(self.rules['reserve'], self.currency)} for all"] = self.forecast
        return outlooks

    def headline(self) -> str:
        """Say what to do next, and where the trial is likely to end."""
        return " ".join(self.summary[: self.headline_paragraphs])

    def tables(self) -> list[str]:
        """Return the rest of the summary, the forecast's tables, and where the files are."""
        blocks = [*map(visible, self.summary[self.headline_paragraphs :])]
        outlooks = self.advised_outlooks()
        if outlooks:
            blocks.append(columns(wording.kind_rows(outlooks)))
        blocks += wording.breakdown_tables(self.categories, self.advertisers, self.money)
        files = f"The table to upload is {self.next}, and the report is {self.page}."
        return [*blocks, visible(f"{LogSummary(**self.log)} {files}")]

    def to_frame(self) -> pl.DataFrame:
        """Return the forecast of each measure at each single reserve that was replayed."""
        return wording.outlook_frame(self.curve, self.today, self.currency)

    def plot(self) -> "ggplot":
        """Draw the change in each measure against the reserve."""
        from posauc.extensions.logs.plots import reserve_curve

        return reserve_curve(self.curve, self.rules, self.currency)


def _duration(trial: Trial, rounds: int) -> str:
    if trial.days and trial.days >= 1:
        return plural(math.ceil(rounds * trial.days), "day")
    return plural(rounds, "round")


def _reserves_in_words(amounts: pl.Series, scope: str, currency: str) -> str:
    ends = wording.price_span(amounts, currency)
    return f"a reserve of {ends}" if scope == "all" else f"a reserve for each {scope} ({ends})"


def attrition_in_words(attrition: Attrition | None) -> str:
    """Say who has left, in sentences that go before the verdict."""
    if attrition is None:
        return ""
    text = "Since the trial began, no bidder has been seen to leave the changed keywords."
    if attrition.left:
        text = (
            f"Since the trial began, {plural(attrition.left, 'bidder')} left the changed keywords, "
            f"led by {', '.join(attrition.names)}. They brought {attrition.revenue:.2%} of all "
            f"revenue, and {attrition.share:.1%} of those keywords'."
        )
    if attrition.control_share is None:
        return f"{text} There is no control to compare that with. "
    return (
        f"{text} In the control, bidders with {attrition.control_share:.1%} of its revenue left. "
    )


def _wait_in_words(trial: Trial, decision: Decision) -> str:
    """Say why to wait, and for how long or for how large a log."""
    size = (
        f"about {decision.keywords_needed:,} keywords like these, where it has "
        f"{len(trial.keywords):,}"
    )
    if decision.cause == "few keywords":
        return f"No trial: the log is too small, and waiting will not help. It needs {size}."
    if decision.cause == "no safe step":
        return (
            "No trial: the log is too small, and waiting will not help. Even the smallest step "
            f"that promises a gain would expose over {LASTING_LOSS:.0%} of all revenue, or pass a "
            "limit on clicks or profit."
        )
    if decision.cause == "few rounds":
        text = (
            "Wait: the log is too small for a trial. It needs a column of dates or rounds, with "
            f"at least {FEWEST_ROUNDS} under today's rules, and better "
            f"{trial.lengths[0] + decision.rounds}; it has {trial.lengths[0]}."
        )
        if trial.clusters < FEWEST_CLUSTERS:
            text += f" It also needs {size}, and waiting will not help with that."
        return text
    reason = {
        "early": f"This step has run for only {_duration(trial, trial.lengths[-1])}.",
        "unsettled": "Bids have not settled in this step.",
        "not clear": "This step looks good, but is not proved yet.",
    }[decision.cause]
    duration = _duration(trial, decision.rounds)
    return f"Wait: go on as now for {duration} more, and then {_ASK_AGAIN}. {reason}"


def verdict_in_words(
    model: Forecaster, decision: Decision, keywords: pl.DataFrame, limits: LossLimits, currency: str
) -> str:
    """Say what to do next. `keywords` has each one's `next` reserve and its `group`."""
    trial = model.trial
    scope = decision.candidate.policy.scope if decision.candidate else "all"
    if decision.verdict == "wait":
        return _wait_in_words(trial, decision)
    exposes = (
        f"This exposes {decision.risk:.1%} of all revenue, which rests on advertisers whose price "
        "per click would rise well past what they have paid. Those who leave may not come back."
    )
    if decision.verdict == "test":
        treated = keywords.filter(group="scout")["next"]
        share = trial.revenue_share(keywords["group"] == "scout")
        text = (
            f"Test: upload next.csv, which gives {len(treated):,} of the "
            f"{plural(len(keywords), 'keyword')} {_reserves_in_words(treated, scope, currency)}. "
            f"They bring {share:.1%} of all revenue. "
            f"After {_duration(trial, decision.rounds)}, {_ASK_AGAIN}. {exposes}"
        )
        if decision.keywords_needed:
            text += (
                " The log is too noisy to be likely to prove the gain, and waiting will not help. "
                "The step still shows whether advertisers stay."
            )
        return text
    if decision.verdict == "ship":
        reserves = _reserves_in_words(keywords["next"], scope, currency)
        text = f"Ship: upload next.csv, with {reserves}. The trial has proved it, and is over."
        return f"{text} {exposes}"
    within = "" if limits == LossLimits() else " within the limits on clicks and profit"
    if decision.cause == "attrition":
        reason = (
            "Stop the trial: advertisers whose price rose are leaving, or cutting their bids, more "
            "than those in the control."
        )
    elif decision.cause == "exposure":
        reason = "The trial measured a gain, but could not show that enough advertisers would stay."
    elif decision.cause == "not proved":
        reason = f"The trial is over, and it proved no gain{within}."
    elif model.evidence.arms:
        reason = f"No other reserve promises a gain{within}, by what the trial measured."
    else:
        reason = f"No other reserve promises a gain{within}."
    today = wording.rules_in_words(rules_in_money(model.baseline.terms), currency)
    text = f"Keep today's rules: {today}. {reason}"
    return f"{text} next.csv restores them." if trial.arms else text


def _proof(outlook: Outlook) -> str:
    """Say what a forecast gain rests on."""
    if outlook.step:
        state = "clear" if outlook.clear else "not clear yet"
        return f"That was measured in step {outlook.step}, and the gain is {state}."
    if outlook.clear:
        return "The gain is clear: it holds under every kind of bidder that fits the log."
    return "That is a forecast, and not clear: it depends on the kind of bidder."


def guesses_in_words(
    model: Forecaster,
    verdict: str,
    common: Outlook,
    table: tuple[Outlook, pl.Series, str],
    limits: LossLimits,
    money: wording.TotalsFormat,
) -> list[str]:
    """Say where the trial is likely to end, unless the verdict is to keep today's rules.

    `common` is the forecast of the best single reserve. `table` has the forecast, the reserves and
    the scope of the best guess among all candidates.
    """
    if verdict == "keep":
        return []

    def guess(rules: str, outlook: Outlook) -> str:
        effect = f"{wording.outlook_in_words(outlook, money)} {_proof(outlook)}"
        if verdict == "ship":
            return f"With {rules}, {effect}"
        return f"The best guess at where the trial ends is {rules}. With it, {effect}"

    table_outlook, reserves, scope = table
    today = rules_in_money(model.baseline.terms)
    common_rules = wording.rules_in_words(common.rules, money.currency)
    if scope != "all":
        paragraphs = [guess(_reserves_in_words(reserves, scope, money.currency), table_outlook)]
        if common.rules != today:
            paragraphs.append(
                f"The best for all keywords alike is {common_rules}. With it, revenue changes by "
                f"{wording.with_range(common.revenue)}. {_proof(common)}"
            )
    elif common.rules != today:
        paragraphs = [guess(common_rules, common)]
    else:
        test = "keeps to your limits under every kind of bidder"
        if limits == LossLimits():
            test = "is likely to gain"
        paragraphs = [f"So far no other reserve {test}, so it is too early for a best guess."]
        if verdict == "test":
            paragraphs = [
                "It is too early to say where the trial ends. The step would gain under some kinds "
                "of bidder, and shows whether yours are of those kinds."
            ]
    paragraphs[-1] += f" Today it is {wording.rules_in_words(today, money.currency)}."
    return paragraphs
