"""The target `envelope` is the main experiment with one more solver, so it shares main's files."""

from posauc.plots.captions import ENVELOPE, WHISKERS
from posauc.workflow.planning.plan import Plan
from posauc.workflow.planning.studies import GATHERED, Figure, Study, Target

_NAME = "envelope"
_COMPARED = ("GFP", "uGSP", "wGSP")
_LEFT_OUT = ("also", "variants", "choose", "only", "metrics")


class Envelope(Study):
    """There is no such target if main is a sweep, or a user's experiment has taken the name."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        experiments = self.config.experiments
        main = experiments["main"]
        entry = {key: value for key, value in main.entry.items() if key not in _LEFT_OUT}
        entry |= {
            "distributions": [x for x in main.distributions if x not in self.config.fitted],
            "mechanisms": [name for name in _COMPARED if name in entry["mechanisms"]],
            "solvers": [*main.solvers, "envelope"],
        }
        is_taken = _NAME in map(str.lower, experiments)
        has_games = entry["distributions"] and entry["mechanisms"]
        self.is_offered = has_games and not main.swept and not is_taken
        if self.is_offered:
            experiments[_NAME] = self.config.experiment(_NAME, entry)
            plan.played.append(experiments[_NAME])

    def targets(self, so_far: dict[str, Target]) -> dict[str, Target]:
        if not self.is_offered:
            return {}
        caption = f"Means over the distributions. {WHISKERS} {ENVELOPE}"
        metrics = ["efficiency", "revenue", "relevance"]
        figure = Figure(
            _NAME, "means", caption, {"plot": "bars", "pooled": True, "metrics": metrics}
        )
        tables = (*GATHERED, "summary.csv", "comparisons.csv", "solvers.csv", "conclusions.csv")
        section = "posauc.studies.envelope.section"
        return {_NAME: Target(tables, {"envelope-main-comparison": figure}, section, {})}


STUDY = Envelope
