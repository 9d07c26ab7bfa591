"""Write the paper's part of the report."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from posauc.studies.paper import answers, differences, real_size
from posauc.workflow.analysis.evidence import POOLED, RunEvidence
from posauc.workflow.report import findings
from posauc.workflow.report.section import Section

# Reads: studies/paper/section.html

_TITLES = {
    "envy-free": "How common are pure equilibria without envy?",
    "wgfp": "Would weighting by quality rescue first price?",
    "wgfp-small": "Weighted first price, over the equilibria found in small games",
    "cwgsp": "Does it help to rank by continuation probability too?",
    "top-share": "Is efficiency higher where the top slot matters most?",
    "increments": "How fine do bids need to be?",
    "ties": "Does the rule for ties matter?",
    "rounding": "How should wGSP round its prices?",
    "bidders": "What changes with more bidders?",
    "slots": "What changes with more slots?",
    "real-size": "Which of the paper's conclusions survive at real size?",
}
_LINKS = {"wgfp": "wGFP", "wgfp-small": "wGFP in small games", "cwgsp": "cwGSP"}
_REAL_SIZE = (
    "Each conclusion is tested as at the paper's size, with 95% intervals over the markets in "
    "brackets. Second-price medians are estimates from samples, and GFP has the one mixed "
    "equilibrium that was found."
)


def _pooled(evidence: RunEvidence) -> pl.DataFrame:
    """Tabulate the pooled medians, with the least and greatest in brackets where they differ."""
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


def _appendix(evidence: RunEvidence) -> dict[Any, pl.DataFrame]:
    """Return each distribution's table of the appendix, without its empty columns."""
    table = evidence.read("main", "appendix").rename({"min": "least", "max": "greatest"})
    kept = table.select(
        "distribution",
        "metric",
        "mechanism",
        "least",
        "median",
        "greatest",
        "median_sd",
        "n",
        "^vs_.*$",
    )
    parts = kept.partition_by("distribution", as_dict=True, include_key=False)
    return {
        name: rows.select(column for column in rows if column.count())
        for (name,), rows in parts.items()
    }


def _main(evidence: RunEvidence) -> dict[str, Any]:
    """Return all that the template shows about the main experiment."""
    bias = evidence.read("main", "selection_bias")
    score = evidence.top_table("replication_score")
    return {
        "findings": findings.rankings(evidence),
        "pooled": _pooled(evidence),
        "score": score,
        "scored": differences.score_in_words(score),
        "differences": differences.known_differences(evidence),
        "selection": differences.selection_verdict(evidence),
        "bias": bias.filter(pl.col("metric").cast(str) == "revenue").drop("metric"),
        "questions": [
            (
                question,
                answers.answer(question.ours, evidence),
                answers.answer(question.details, evidence),
            )
            for question in answers.QUESTIONS
        ],
        "appendix": _appendix(evidence),
    }


def section(
    name: str, evidence: RunEvidence, swept: Sequence[str], papers: Sequence[str]
) -> Section:
    """Build the section of one of the `papers`, the experiments that have the paper's shape.

    The first of them in the report also shows the claims.
    """
    if name == real_size.NAME:
        survivors, table = real_size.survival(evidence)
        return Section(_TITLES[name], survivors, _REAL_SIZE, {"": table})
    shown = [paper for paper in papers if paper in evidence.experiments]
    of_papers = RunEvidence([*evidence.files.values()], shown, evidence.fitted, evidence.seed)
    has_claims = name == shown[0] and any(file == "claims.csv" for _, file in evidence.files)
    main = _main(of_papers) if name == "main" else None
    return Section(
        _TITLES.get(name, name),
        main["findings"] if main else findings.of_experiment(evidence, name, swept),
        template="studies/paper/section.html",
        more={"main": main, "claims": evidence.top_table("claims") if has_claims else None},
        leads=bool(main),
        link=_LINKS.get(name, ""),
    )
