"""The report: one page that needs no other file."""

import base64
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl
import yaml

from posauc.study.analysis.outcomes import IS_AUCTION
from posauc.study.config.extensions import TARGETS
from posauc.study.config.learning import TARGET
from posauc.study.paper import answers, differences, findings, real_size
from posauc.study.paper.claims.evidence import POOLED, Evidence
from posauc.study.planning.freshness import departures, other_libraries
from posauc.study.report import extensions, learning, provenance
from posauc.study.report.html import fill
from posauc.study.storage.origins import LIBRARIES, facts_of

_HEADLINES = 2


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


def _coverage(evidence: Evidence, experiments: Sequence[str]) -> pl.DataFrame | None:
    tables = [
        evidence.read(name, "outcomes")
        .filter(IS_AUCTION)
        .select(
            experiment=pl.lit(name),
            games=pl.len(),
            no_equilibrium_found=(~pl.col("solved")).sum(),
            pure_equilibria_not_listed=(~pl.col("complete")).sum(),
            extremes_not_proved=(~pl.col("proved") & (pl.col("pure_count") > 0)).sum(),
            median_estimated=pl.col("log10_count").count(),
            no_welfare=(pl.col("welfare") <= 0).sum(),
            largest_regret=pl.col("max_regret").max(),
        )
        for name in experiments
    ]
    return pl.concat(tables) if tables else None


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


def _sections(evidence: Evidence, experiments: Mapping[str, Sequence[str]], config: Any) -> Any:
    sections = {}
    for name, swept in experiments.items():
        said, table = findings.of_experiment(evidence, name, swept), None
        if config["experiments"][name].get("choose"):
            table = evidence.read(name, "holdout")
            said = [
                f"Under {r['distribution']}, at the {r['selection']} equilibrium, the best design "
                f"has a {r['reserve_kind']} reserve of {r['reserve']} and squashing "
                f"{r['squashing']:g}. On fresh instances it changes {r['objective']} by "
                f"{r['gain_mean']:+.3f} against plain wGSP (95% interval {r['gain_low']:+.3f} to "
                f"{r['gain_high']:+.3f})."
                for r in table.filter(selection="median").drop_nulls("gain_low").rows(named=True)
            ]
        elif name == real_size.NAME and set(swept) <= {"bidders"}:
            said, table = real_size.survival(evidence)
        sections[name] = {"title": findings.TITLES.get(name, name), "said": said, "table": table}
    return sections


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
    experiments: Mapping[str, Sequence[str]],
    others: Sequence[str],
    papers: Sequence[str],
    fitted: Sequence[str],
    figures: Mapping[str, Sequence[str]],
) -> str:
    """`papers` are the experiments in the paper's shape; `figures` are (experiment, caption)."""
    everything = Evidence(files, [*experiments, *others], fitted, config["seed"])
    evidence, unshown = Evidence(files, papers, fitted, config["seed"]), dict(figures)
    named = {file.name: file for file in files}

    def take(name: str) -> dict[str, str] | None:
        """A figure, the first time that it is asked for."""
        if name not in unshown:
            return None
        image = base64.b64encode(named[f"{name}.png"].read_bytes()).decode()
        return {"name": name, "caption": unshown.pop(name)[1], "image": image}

    has_main, advice = "main" in papers, [f for f in files if f.name == "recommendation.json"]
    first = "main" if "main" in experiments else next(iter(experiments), None)
    rest = {name: swept for name, swept in experiments.items() if name != "main" or not has_main}
    main, sections = _main(evidence) if has_main else None, _sections(everything, rest, config)
    studies = {name: extensions.section(name, everything) for name in others if name in TARGETS}
    learners = learning.section(everything) if TARGET in others else None
    parts = [*sections.values(), *studies.values(), *filter(None, [learners])]
    said = main["findings"] if main else [x for part in parts for x in part["said"]]
    capped = [f"From at most {n} instances a distribution:" for n in [config["max_instances"]] if n]
    return fill(
        "report.html",
        headline=capped + said[:_HEADLINES] if said else [],
        take=take,
        figures=figures,
        main=main,
        size=config["defaults"] | config["experiments"]["main"],
        sections=sections,
        learning=learners,
        studies=studies,
        advice={file.parent.name: json.loads(file.read_text())["summary"] for file in advice},
        coverage=_coverage(everything, list(experiments)),
        solvers=first and (first, everything.read(first, "solvers")),
        claims=everything.top_table("claims") if papers and "claims.csv" in named else None,
        config=config,
        config_text=yaml.safe_dump(dict(config), allow_unicode=True, default_flow_style=None),
        made=_made(files, wanted),
    )
