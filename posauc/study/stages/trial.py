"""Try the chosen design beside today's rules, on keywords that the search did not see."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from posauc.agg.auction import Sale
from posauc.settings.models import Size
from posauc.study.analysis.scenarios import scenario_totals
from posauc.study.config.distributions import scaled
from posauc.study.config.keywords import keyword_settings, rules_in_force, unit_of
from posauc.study.storage.games import chosen_rules
from posauc.study.storage.metrics import TRIAL_SCHEMA
from posauc.study.storage.parquet import Row, write_rows


def run(
    output: Path,
    values: Path,
    chosen: Path,
    definition: dict[str, Any],
    size: list[int],
    keywords: list[int],
    uses: list[str],
    seed: int,
    **effort: Any,
) -> None:
    """`uses` names the solvers, whose code the result depends on."""
    unit = unit_of(definition, size[2])
    designs = {"today": rules_in_force(definition, unit), "chosen": chosen_rules(chosen, "min")}

    def rows(end: str) -> Iterator[Row]:
        found = keyword_settings(values, definition | {"values": end}, Size(*size), *keywords)
        for own, in_money in found:
            setting, keyword = scaled(in_money, size[2], definition["top_value"]), own["keyword"][0]
            for design, rules in designs.items():
                scenarios = scenario_totals(Sale(setting, rules), (seed, keyword), **effort)
                for play, (totals, exact) in scenarios.items():
                    row = {"keyword": keyword, "values": end, "design": design, "play": play}
                    if totals is not None:
                        worth, paid, clicks = totals[:3]
                        row |= {"revenue": paid * unit, "profit": (worth - paid) * unit}
                        row |= {"clicks": clicks, "proved": exact}
                    yield row

    write_rows(
        output, "trials", None, TRIAL_SCHEMA, (r for end in ("low", "high") for r in rows(end))
    )
