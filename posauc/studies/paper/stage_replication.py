"""Set the main experiment beside the paper's appendix."""

from pathlib import Path

from posauc.studies.paper.replication import compare_means, compare_verdicts, score
from posauc.studies.paper.unsolved import as_unsolved_as_the_paper
from posauc.workflow.analysis.outcomes import read_outcomes
from posauc.workflow.storage.frames import read_csv, write_csv


def run(
    means: Path,
    verdicts: Path,
    scores: Path,
    summary: Path,
    comparisons: Path,
    games: Path,
    vcg: Path,
    fitted: dict[str, str],
    seed: int,
) -> None:
    beside_means = compare_means(read_csv(summary), fitted)
    blunted = as_unsolved_as_the_paper(read_outcomes(games, vcg), seed)
    beside_verdicts = compare_verdicts(read_csv(comparisons), blunted)
    write_csv(means, beside_means)
    write_csv(verdicts, beside_verdicts)
    write_csv(scores, score(beside_means, beside_verdicts))
