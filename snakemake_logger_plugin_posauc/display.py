"""The progress of a run: bars on a terminal, and elsewhere a line for each tenth."""

import sys
import time
from collections import Counter
from collections.abc import Mapping

_STAGES = {
    "Instances": ("instances", "vcg"),
    "Games": ("encode",),
    "Equilibria": ("sem", "sem_mixed", "logit", "gnm", "simpdiv", "extremes", "paced", "private"),
    "Metrics": ("metrics",),
    "Learners": ("play",),
    "Replays": ("read_log", "replay", "tailor"),
    "Figures": ("figure",),
}
_OTHER, _ALL = "Tables and pages", "All jobs"
_LINES = 10


def _stage_of(rule: str) -> str:
    name = rule.rpartition("stage_")[2]
    return next((stage for stage, names in _STAGES.items() if name in names), _OTHER)


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"


class Display:
    def __init__(self, jobs: Mapping[str, int]) -> None:
        """`jobs` counts them by rule, with their "total"."""
        from rich import progress as bars  # Every start of Snakemake imports this module.
        from rich.console import Console

        self._total, self._done, self._began = jobs["total"], 0, time.monotonic()
        sizes = Counter[str]()
        for rule, count in jobs.items():
            sizes[_ALL if rule == "total" else _stage_of(rule)] += count
        self._bars = bars.Progress(
            bars.TextColumn("{task.description}"),
            bars.BarColumn(),
            bars.MofNCompleteColumn(),
            bars.TextColumn("{task.fields[left]}"),
            console=Console(stderr=True),
            refresh_per_second=2,
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
        )
        self._tasks = {
            stage: self._bars.add_task(stage, total=sizes[stage], left="")
            for stage in (*_STAGES, _OTHER, _ALL)
            if sizes[stage]
        }
        self._live = self._bars.console.is_interactive
        if self._live:
            self._bars.start()
        else:
            print(f"Jobs to run: {self._total:,}", file=sys.stderr, flush=True)

    def finish_job(self, rule: str) -> None:
        self._done += 1
        spent, waiting = time.monotonic() - self._began, self._total - self._done
        left = f"about {_duration(spent / self._done * waiting)} left"
        if (stage := _stage_of(rule)) in self._tasks:
            self._bars.advance(self._tasks[stage])
        self._bars.update(self._tasks[_ALL], completed=self._done, left=left)
        tenth, before = (count * _LINES // self._total for count in (self._done, self._done - 1))
        if waiting <= 0:
            self.stop()
        elif not self._live and before < tenth and waiting > 1:
            line = f"{self._done:,} of {self._total:,} jobs done in {_duration(spent)}; {left}"
            print(line, file=sys.stderr, flush=True)

    def stop(self) -> None:
        if self._live:
            self._bars.stop()
