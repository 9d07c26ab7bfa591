"""The report: one page that needs no other file."""

import base64
import importlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl
import yaml

from posauc.workflow.analysis.evidence import Evidence
from posauc.workflow.analysis.outcomes import IS_AUCTION
from posauc.workflow.planning.freshness import departures, other_libraries
from posauc.workflow.report import provenance
from posauc.workflow.report.html import fill
from posauc.workflow.storage.stamps import LIBRARIES, facts_of

_HEADLINES = 2


def _coverage(evidence: Evidence, experiments: Sequence[str]) -> pl.DataFrame | None:
    has_mixed = pl.col("mixed_count") > 0
    tables = [
        evidence.read(name, "outcomes")
        .filter(IS_AUCTION)
        .select(
            experiment=pl.lit(name),
            games=pl.len(),
            no_equilibrium_found=(~pl.col("solved")).sum(),
            pure_equilibria_not_listed=(~pl.col("complete")).sum(),
            with_mixed_equilibria=has_mixed.sum(),
            pure_range_not_proved=(pl.col("solved") & ~pl.col("proved") & ~has_mixed).sum(),
            median_estimated=pl.col("log10_count").count(),
            no_welfare=(pl.col("welfare") <= 0).sum(),
            largest_regret=pl.col("max_regret").max(),
        )
        for name in experiments
    ]
    return pl.concat(tables) if tables else None


def _headline(said: Sequence[str], max_instances: int | None) -> list[str]:
    lines = list(said[:_HEADLINES])
    if said and max_instances:
        lines.insert(0, f"From at most {max_instances} instances per distribution:")
    if len(said) > _HEADLINES:
        lines.append(
            f"These are {_HEADLINES} of the report's {len(said)} findings, and hold only for the "
            "distributions that they cover."
        )
    return lines


def _made(files: Sequence[Path], wanted: Mapping[str, Any]) -> dict[str, Any]:
    """From the files themselves, which the user may have asked to keep past a change."""
    facts = facts_of(files)
    return {
        "seeds": facts.get("seed", ["unknown"]),
        "departures": sorted(set(departures(facts, wanted))),
        "other_libraries": other_libraries(facts),
        "versions": provenance.versions()
        | {n: " and ".join(facts.get(n, ["unknown"])) for n in LIBRARIES},
        "commit": provenance.commit(),
    }


def render(
    files: Sequence[Path],
    config: Mapping[str, Any],
    wanted: Mapping[str, Any],
    sections: Mapping[str, Mapping[str, Any]],
    experiments: Sequence[str],
    fitted: Sequence[str],
    figures: Mapping[str, Sequence[str]],
) -> str:
    """Each of `sections` names its `module` and that one's options. `experiments` are those with
    a table of games, and `figures` are (target, caption).
    """
    evidence, unshown = Evidence(files, [*sections], fitted, config["seed"]), dict(figures)
    named = {file.name: file for file in files}

    def take(name: str) -> dict[str, str] | None:
        """A figure, the first time that it is asked for."""
        if name not in unshown:
            return None
        image = base64.b64encode(named[f"{name}.png"].read_bytes()).decode()
        return {"name": name, "caption": unshown.pop(name)[1], "image": image}

    parts = {
        name: importlib.import_module(own["module"]).section(name, evidence, **own["options"])
        for name, own in sections.items()
    }
    first = "main" if "main" in experiments else next(iter(experiments), None)
    leading = [own for own in parts.values() if own.leads]
    said = [words for own in leading or parts.values() for words in own.said]
    return fill(
        "report.html",
        headline=_headline(said, config["max_instances"]),
        take=take,
        figures=figures,
        size=config["defaults"] | config["experiments"]["main"],
        sections=dict(sorted(parts.items(), key=lambda item: not item[1].leads)),
        led=bool(leading),
        coverage=_coverage(evidence, experiments),
        solvers=first and (first, evidence.read(first, "solvers")),
        config=config,
        config_text=yaml.safe_dump(dict(config), allow_unicode=True, default_flow_style=None),
        made=_made(files, wanted),
    )
