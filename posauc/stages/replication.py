"""Set the main experiment beside the paper's appendix."""

from pathlib import Path

from posauc.paper.replication import compare_means, compare_verdicts, score
from posauc.storage.csv_tables import read_csv, write_csv


def run(means: Path, verdicts: Path, scores: Path, folder: str, fitted: dict[str, str]) -> None:
    beside_means = compare_means(read_csv(Path(folder, "summary.csv")), fitted)
    beside_verdicts = compare_verdicts(read_csv(Path(folder, "comparisons.csv")))
    write_csv(means, beside_means)
    write_csv(verdicts, beside_verdicts)
    write_csv(scores, score(beside_means, beside_verdicts))
