"""What `design` returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from posauc.extensions.logs.wording import outlook_frame
from posauc.runtime.answer import Answer

if TYPE_CHECKING:
    import polars as pl
    from plotnine import ggplot


@dataclass(frozen=True, repr=False)
class Recommendation(Answer):
    """`rules` and `today` are arguments of `solve`. docs/advice.md describes each field."""

    summary: list[str]
    rules: dict[str, Any]
    today: dict[str, Any]
    clear: bool
    changes: list[dict[str, Any]]
    notes: list[str]
    page: str
    forecast: dict[str, Any] = field(default_factory=dict)
    totals: dict[str, float] = field(default_factory=dict)
    curve: list[dict[str, Any]] = field(default_factory=list)
    others: list[dict[str, Any]] = field(default_factory=list)
    by_keyword: dict[str, Any] = field(default_factory=dict)
    trial: dict[str, Any] | None = None
    measured: dict[str, Any] | None = None
    habits: dict[str, float] = field(default_factory=dict)
    log: dict[str, Any] = field(default_factory=dict)
    currency: str = ""
    reserves: str = ""
    verdict: str = ""
    next: str = ""
    rounds: int = 0
    scenarios: dict[str, dict[str, float]] = field(default_factory=dict)
    steps: list[dict[str, Any]] = field(default_factory=list)
    categories: list[dict[str, Any]] = field(default_factory=list)
    advertisers: list[dict[str, Any]] = field(default_factory=list)
    agreement: dict[str, Any] | None = None
    keywords_needed: int | None = None
    poor_fit: float = 0.0
    searches_a_week: float | None = None

    def headline(self) -> str:
        return " ".join(self.summary[: 1 if self.verdict == "keep" else 2])

    def to_frame(self) -> "pl.DataFrame":
        """The forecast at each reserve that was tried."""
        return outlook_frame(self.curve, self.today, self.currency)

    def plot(self) -> "ggplot":
        from posauc.extensions.logs.plots import reserve_curve

        return reserve_curve(self.curve, self.rules, self.currency)
