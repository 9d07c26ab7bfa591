"""Write the report, or that of one experiment, as an HTML file that needs no other file."""

import base64
import importlib
import platform
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import polars as pl
import yaml

from posauc.runtime.atomic import write_text
from posauc.runtime.fingerprint import PACKAGE
from posauc.workflow.analysis.evidence import RunEvidence
from posauc.workflow.analysis.outcomes import IS_AUCTION
from posauc.workflow.planning.freshness import departures, other_libraries
from posauc.workflow.report.html import fill
from posauc.workflow.storage.stamps import LIBRARIES, facts_of

_HEADLINES = 2
_PACKAGES = ("posauc", "snakemake", "numpy", "scipy", "numba", "pyarrow", "polars", "plotnine")


def _coverage(evidence: RunEvidence, experiments: Mapping[str, str]) -> pl.DataFrame | None:
    """Count each experiment's games, and those whose results are incomplete in some way."""
    has_mixed = pl.col("mixed_count") > 0
    has_pure = pl.col("pure_count").fill_null(1) > 0  # A count is null if it is too large.
    unproved = has_pure & ~pl.col("proved")
    tables = [
        evidence.read(name, "outcomes")
        .filter(IS_AUCTION)
        .select(
            experiment=pl.lit(name),
            games=pl.len(),
            no_equilibrium_found=(~pl.col("solved")).sum(),
            pure_equilibria_not_listed=(~pl.col("complete")).sum(),
            only_mixed_found=(has_mixed & ~has_pure).sum(),
            widened_by_mixed=(unproved & pl.col("complete")).sum(),
            pure_range_not_proved=(unproved & ~pl.col("complete")).sum(),
            median_estimated=pl.col("log10_count").count(),
            no_welfare=(pl.col("welfare") <= 0).sum(),
            largest_regret=pl.col("max_regret").max(),
        )
        for name in experiments
    ]
    return pl.concat(tables) if tables else None


def _headline(findings: Sequence[str], max_instances: int | None) -> list[str]:
    """Return the first findings, which a run prints at its end, with what limits them."""
    lines = list(findings[:_HEADLINES])
    if findings and max_instances:
        lines.insert(0, f"From at most {max_instances} instances per distribution:")
    if len(findings) > _HEADLINES:
        lines.append(
            f"These are {_HEADLINES} of the report's {len(findings)} findings, and hold only for "
            "the distributions that they cover."
        )
    return lines


def _git(*words: str) -> str:
    command = ["git", "--no-optional-locks", "-C", str(PACKAGE.parent), *words]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()


def _commit() -> str:
    """Return the git commit of the package, if it runs from a checkout."""
    if (PACKAGE.parent / ".git").exists():
        with suppress(OSError, subprocess.CalledProcessError):
            changes = _git("status", "--porcelain", "--untracked-files=no")
            return _git("rev-parse", "HEAD") + (" with local changes" if changes else "")
    return "unknown: not run from a git checkout"


def _provenance(files: Sequence[Path], wanted: Mapping[str, Any]) -> dict[str, Any]:
    """Describe what made the files. They say so themselves, since the user may keep old ones."""
    facts = facts_of(files)
    versions = {"Python": platform.python_version()} | dict.fromkeys(_PACKAGES, "not installed")
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    versions |= {name: " and ".join(facts.get(name, ["unknown"])) for name in LIBRARIES}
    return {
        "seeds": facts.get("seed", ["unknown"]),
        "departures": sorted(set(departures(facts, wanted))),
        "other_libraries": other_libraries(facts),
        "versions": versions,
        "commit": _commit(),
    }


def run(
    output: Path,
    files: list[Path],
    config: Mapping[str, Any],
    wanted: Mapping[str, Any],
    sections: Mapping[str, Mapping[str, Any]],
    experiments: Mapping[str, str],
    fitted: Sequence[str],
    figures: Mapping[str, Sequence[str]],
) -> None:
    """Write the report from the tables and images in `files`.

    Each of `sections` names a `module` and its `options`. `experiments` describes the solvers of
    each section that has a table of games, and `figures` gives each figure's target and caption.
    """
    evidence = RunEvidence(files, [*sections], fitted, config["seed"])
    file_named = {file.name: file for file in files}
    unshown = dict(figures)

    def take(name: str) -> dict[str, str] | None:
        """Return a figure the first time that it is asked for, so that none is shown twice."""
        if name not in unshown:
            return None
        image = base64.b64encode(file_named[f"{name}.png"].read_bytes()).decode()
        return {"caption": unshown.pop(name)[1], "image": image}

    parts = {
        name: importlib.import_module(entry["module"]).section(name, evidence, **entry["options"])
        for name, entry in sections.items()
    }
    shown_solvers = "main" if "main" in experiments else next(iter(experiments), None)
    leading = [part for part in parts.values() if part.leads]
    findings = [finding for part in leading or parts.values() for finding in part.findings]
    report = fill(
        "report.html",
        headline=_headline(findings, config["max_instances"]),
        take=take,
        figures=figures,
        size=config["defaults"] | config["experiments"]["main"],
        sections=dict(sorted(parts.items(), key=lambda item: not item[1].leads)),
        led=bool(leading),
        coverage=_coverage(evidence, experiments),
        protocols=experiments,
        solvers=shown_solvers and (shown_solvers, evidence.read(shown_solvers, "solvers")),
        config=config,
        config_text=yaml.safe_dump(dict(config), allow_unicode=True, default_flow_style=None),
        made=_provenance(files, wanted),
    )
    write_text(output, report)
