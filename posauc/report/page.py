"""The report: one page that needs no other file."""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import polars as pl
import yaml

from posauc.analysis.outcomes import IS_AUCTION
from posauc.paper import answers, differences
from posauc.paper.claims.evidence import POOLED, Evidence
from posauc.report import provenance
from posauc.storage.csv_tables import read_csv
from posauc.storage.stamps import FORMAT_VERSION

# Reads: report/templates/*
_TEMPLATES = Path(__file__).with_name("templates")


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        if abs(value) >= 100:
            return f"{value:,.0f}"
        return f"{value:.1e}" if 0 < abs(value) < 0.0005 else f"{value:.3f}"
    return "" if value is None else f"{value:,}" if isinstance(value, int) else str(value)


def _pooled(evidence: Evidence) -> pl.DataFrame:
    """A cell is the median, with the least and the greatest in brackets where they differ."""
    rows = evidence.read("main", POOLED)
    if rows.is_empty():
        return rows
    rows = rows.filter(pl.col("distributions") == pl.col("distributions").max().over("metric"))
    wide = rows.pivot("selection", index=["metric", "mechanism"], values="mean")
    cells = [
        f"{median:.3f}" + (f" ({low:.3f}–{high:.3f})" if f"{low:.3f}" != f"{high:.3f}" else "")
        for low, median, high in wide.select("min", "median", "max").rows()
    ]
    return wide.with_columns(cell=pl.Series(cells)).pivot(
        "metric", index="mechanism", values="cell"
    )


def _coverage(evidence: Evidence) -> pl.DataFrame:
    return pl.concat(
        evidence.read(name, "outcomes")
        .filter(IS_AUCTION)
        .select(
            experiment=pl.lit(name),
            games=pl.len(),
            no_equilibrium_found=(~pl.col("solved")).sum(),
            enumeration_incomplete=(~pl.col("complete")).sum(),
            no_welfare=(pl.col("welfare") <= 0).sum(),
            largest_regret=pl.col("max_regret").max(),
        )
        for name in evidence.experiments
    )


def _main(evidence: Evidence) -> dict[str, Any]:
    bias = evidence.read("main", "selection_bias")
    return {
        "headline": answers.answer(answers.HEADLINE, evidence),
        "pooled": _pooled(evidence),
        "score": read_csv(evidence.results / "replication_score.csv"),
        "differences": differences.known_differences(evidence),
        "selection": differences.selection_verdict(evidence),
        "bias": bias.filter(pl.col("metric").cast(str) == "revenue").drop("metric"),
    }


def render(
    results: Path,
    config: Mapping[str, Any],
    experiments: Mapping[str, Sequence[str]],
    papers: Sequence[str],
    fitted: Sequence[str],
    figures: Mapping[str, Sequence[str]],
) -> str:
    """`papers` are the experiments in the paper's shape; `figures` are (experiment, caption)."""
    everything, evidence = (
        Evidence(results, list(experiments), fitted),
        Evidence(results, papers, fitted),
    )
    unshown = dict(figures)

    def take(name: str) -> dict[str, str] | None:
        """A figure, the first time that it is asked for."""
        if name not in unshown:
            return None
        image = base64.b64encode((results / "figures" / f"{name}.png").read_bytes()).decode()
        return {"name": name, "caption": unshown.pop(name)[1], "image": image}

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["cell"] = _cell
    first = "main" if "main" in experiments else next(iter(experiments))
    searches = [name for name in experiments if config["experiments"][name].get("choose")]
    return environment.get_template("report.html").render(
        take=take,
        figures=figures,
        experiments=experiments,
        papers=papers,
        main=_main(evidence) if "main" in papers else None,
        questions=[(q, answers.answer(q.sentences, evidence)) for q in answers.QUESTIONS],
        coverage=_coverage(everything),
        solvers=(first, everything.read(first, "solvers")),
        holdouts={name: everything.read(name, "holdout") for name in searches},
        claims=read_csv(results / "claims.csv"),
        config=config,
        config_text=yaml.safe_dump(
            config, sort_keys=False, allow_unicode=True, default_flow_style=None
        ),
        versions=provenance.versions(),
        commit=provenance.commit(),
        format_version=FORMAT_VERSION,
    )
