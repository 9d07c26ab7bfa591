"""Write the recommendation, its page, and its tables."""

from pathlib import Path

from posauc.extensions.logs.advice import finish
from posauc.extensions.logs.recommendation import Advice
from posauc.extensions.logs.study import storage as files
from posauc.extensions.logs.study.page import write_advice


def run(*outputs: Path, plan: Path, measured: Path, verdict: Path, tailored: list[Path]) -> None:
    baseline, _, about = files.read_prepared(plan, measured)
    keywords, rest = files.read_with(verdict, "verdict")
    parts = files.read_nonempty(tailored, "advertisers")
    write_advice(outputs, *finish(baseline, Advice(keywords, *rest), parts), about["name"])
