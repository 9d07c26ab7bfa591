"""The paper's part of the report."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from posauc.studies.paper import answers, differences, real_size
from posauc.workflow.analysis.evidence import POOLED, Evidence
from posauc.workflow.report import findings
from posauc.workflow.report import section as usual
from posauc.workflow.report.section import Section

# Reads: studies/paper/section.html

_TITLES = {
    "envy-free": "How common are pure equilibria without envy?",
    "wgfp": "Would weighting by quality rescue first price?",
    "wgfp-small": "Weighted first price, over the equilibria found in small games",
    "cwgsp": "Does it help to rank by continuation too?",
    "top-share": "Is efficiency higher where the top slot matters most?",
    "increments": "How fine do bids need to be?",
    "ties": "Does the rule for ties matter?",
    "rounding": "How should wGSP round its prices?",
    "bidders": "What changes with more bidders?",
    "slots": "What changes with more slots?",
    "real-size": "Which of the paper's conclusions survive at real size?",
}
_REAL_SIZE = (
    "Each conclusion is tested as at the paper's size, with 95% intervals over the markets in "
    "brackets. Second-price medians are estimates from samples, and GFP has the one mixed "
    "equilibrium that was found."
)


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


def _appendix(evidence: Evidence) -> dict[Any, pl.DataFrame]:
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
        name: own.select(c for c in own if c.null_count() < len(c))
        for (name,), own in parts.items()
    }


def _main(evidence: Evidence) -> dict[str, Any]:
    bias, score = evidence.read("main", "selection_bias"), evidence.top_table("replication_score")
    return {
        "findings": findings.rankings(evidence),
        "pooled": _pooled(evidence),
        "score": score,
        "scored": differences.score_in_words(score),
        "differences": differences.known_differences(evidence),
        "selection": differences.selection_verdict(evidence),
        "bias": bias.filter(pl.col("metric").cast(str) == "revenue").drop("metric"),
        "questions": [
            (q, answers.answer(q.ours, evidence), answers.answer(q.details, evidence))
            for q in answers.QUESTIONS
        ],
        "appendix": _appendix(evidence),
    }


def section(name: str, evidence: Evidence, swept: Sequence[str], papers: Sequence[str]) -> Section:
    """`papers` are the experiments that have the paper's shape. The first shows the claims."""
    if name == real_size.NAME:
        said, table = real_size.survival(evidence)
        return Section(_TITLES[name], said, _REAL_SIZE, {} if table is None else {"": table})
    shown = [own for own in papers if own in evidence.experiments]
    own = Evidence([*evidence.files.values()], shown, evidence.fitted, evidence.seed)
    has_claims = name == shown[0] and any(file == "claims.csv" for _, file in evidence.files)
    main = _main(own) if name == "main" else None
    more = {"main": main, "claims": own.top_table("claims") if has_claims else None}
    said = main["findings"] if main else usual.section(name, evidence, swept).said
    return Section(
        _TITLES.get(name, name),
        said,
        template="studies/paper/section.html",
        more=more,
        leads=bool(main),
    )
