"""The least and greatest metrics over the pure equilibria of a second-price auction, unlisted.

Branch and bound fixes the page from the top, with ties as groups, and keeps an interval of scores
for each group (`page`, `narrowing`, `bounds`, `search`). A last pass keeps every page that has an
equilibrium, and the count and the medians are estimated from those (`sampling`, `estimates`).
"""

import numpy as np

from posauc.agg.auction import Sale
from posauc.auctions.allocation import optimum_of
from posauc.auctions.contest import Contest
from posauc.runtime import progress
from posauc.runtime.arrays import Ints
from posauc.solvers.extremes.bounds import ENVY, RELEVANCE, REVENUE, WELFARE
from posauc.solvers.extremes.estimates import estimate
from posauc.solvers.extremes.page import HIGH, LOW, UNPLACED, WORK, new_page
from posauc.solvers.extremes.search import SURVEY, Best, Goal, Survey, new_stack, search
from posauc.solvers.extremes.space import Space, build_space, without_dead_slots
from posauc.solvers.result import Extremes, Result
from posauc.solvers.traits import Traits

TRAITS = Traits(untabulated=True)

_GOALS = {
    (WELFARE, HIGH): "greatest efficiency",
    (REVENUE, HIGH): "greatest revenue",
    (REVENUE, LOW): "least revenue",
    (RELEVANCE, HIGH): "greatest relevance",
    (WELFARE, LOW): "least efficiency",
    (RELEVANCE, LOW): "least relevance",
}
_MOST_PAGES, _SURVEY_NUMBERS = 200_000, 4_000_000


def _order(space: Space, metric: int, end: int) -> Ints:
    """The bidders who promise most come first. Twins keep their order."""
    if metric in (REVENUE, SURVEY):
        return space.strongest
    size = space.size[int(metric == RELEVANCE)]
    return np.argsort(size if end == LOW else -size, kind="stable")


def _new_survey(contest: Contest) -> Survey:
    width = contest.slots + 2
    pages = min(_MOST_PAGES, _SURVEY_NUMBERS // width)
    member, group = np.empty((2, pages * width), np.int16)
    start, box = np.zeros(pages + 1, np.int64), np.empty((pages, 2, width), np.int32)
    return Survey(np.zeros(1, np.int64), start, member, group, box, np.array([np.inf, -np.inf]))


def solve(
    sale: Sale, budget: int, rng: np.random.Generator, envy_free: bool = False, medians: bool = True
) -> Result:
    """It is "solved" once all six extremes are proved, or that there is no pure equilibrium.

    The searches share the budget, and each leaves what it does not use to those after it.
    """
    contest, n = without_dead_slots(sale.contest), sale.setting.bidders
    space = build_space(contest, optimum_of(sale.setting), envy_free)
    page, stack, survey = new_page(contest), new_stack(contest), _new_survey(contest)
    best = Best(np.tile([np.inf, -np.inf], (4, 1)), np.zeros((4, 2, n), np.uint16))
    bound, proved, work = np.zeros((4, 2)), np.zeros((4, 2), bool), 0

    def run(metric: int, end: int, share: int) -> bool:
        nonlocal work
        page.group_of[:] = UNPLACED
        goal = Goal(metric, end, (budget - work) // share, _order(space, metric, end))
        finished = search(contest, space, page, stack, goal, best, survey)
        work += int(page.state[WORK])
        return finished

    def found() -> bool:
        return bool(np.isfinite(best.total[0, 0]))

    for done, (goal, words) in enumerate(_GOALS.items()):
        progress.report(words)
        proved[goal], bound[goal] = run(*goal, len(_GOALS) + 1 - done), stack.promise[0]
        if proved[goal] and not found():
            return Result.of_extremes(True, work, Extremes.of_none(n, proved=True))
    progress.report("all outcomes, for the medians")
    surveyed = medians and run(SURVEY, LOW, 1)
    if not found():
        return Result.of_extremes(surveyed, work, Extremes.of_none(n, proved=surveyed))
    sample = estimate(contest, space, page, survey, best, rng) if surveyed else None
    if surveyed:  # It tried every page, and only revenue varies within one.
        proved[[WELFARE, RELEVANCE]] = True
    bound[ENVY] = survey.envy if surveyed else (0.0, space.size[0].sum())
    if envy_free or contest.externalities:
        proved[ENVY] = True
    reached = (bound - best.total) * [-1, 1] <= 1e-12 * space.optimum[[0, 0, 1, 0], None]
    proved |= reached
    extremes = Extremes(best.total, np.where(proved, best.total, bound), best.actions, sample)
    return Result.of_extremes(bool(proved[:ENVY].all()), work, extremes)
