"""The jobs that give advice from a log."""

import math
from functools import cached_property
from pathlib import Path

from posauc.extensions.logs.study.files import FILES, TARGET
from posauc.readers.frames import files_in
from posauc.runtime.errors import PosaucError
from posauc.workflow.config.schema import check_path
from posauc.workflow.planning.plan import Plan, Settings, Wildcards
from posauc.workflow.planning.studies import Study, Target

_HARMS = ("max_click_loss", "max_profit_loss")
# A part has about a million rows, which take this much room as text, and a fifth of it packed.
_PART_BYTES, _PACKING, _MOST_PARTS = 30_000_000, 5, 64
_PLAIN = (".csv", ".tsv", ".txt", ".jsonl")


class Advice(Study):
    key, files = TARGET, FILES

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        named = self.entry.get("log", [])
        self.logs: list[str] = [named] if isinstance(named, str) else named
        for name in self.logs:
            check_path("log", name)
            if not Path(name).exists():
                raise PosaucError(f"{name}: there is no such log")

    def targets(self, so_far: dict[str, Target]) -> dict[str, Target]:
        """Its own, and each experiment that chooses on a log."""
        names = [self.key] * bool(self.entry)
        for name, own in self.config.experiments.items():
            if own.choose and (logs := set(own.distributions) & set(self.config.keywords)):
                if own.distributions[1:]:
                    raise PosaucError(
                        f"experiments.{name}: a search on the log {logs.pop()} can have no other "
                        "distribution"
                    )
                names.append(name)
        return dict.fromkeys(
            names, Target(FILES, {}, "posauc.extensions.logs.study.section", {}, FILES[0])
        )

    def outputs(self, folder: str) -> dict[str, str]:
        keys = ("page", "changes", "answer", "reserves", "trial", "next", "advertisers")
        return {key: f"{folder}/{name}" for key, name in zip(keys, FILES, strict=True)}

    @cached_property
    def _log_files(self) -> list[Path]:
        return [file for name in self.logs for file in files_in(Path(name))]

    def log_files(self, wildcards: Wildcards) -> list[str]:
        return self.plan.own_files(self._log_files)

    def read_log(self, wildcards: Wildcards) -> Settings:
        options = {key: item for key, item in self.entry.items() if key not in ("log", *_HARMS)}
        harm = [self.entry.get(key) for key in _HARMS]
        return {"log": self.logs, "options": options, "harm": harm, "seed": self.config.seed}

    def log_part(self, wildcards: Wildcards) -> Settings:
        part, parts = map(int, wildcards.part.split("-of-"))
        return {"part": part - 1, "parts": parts}

    def log_parts(self, name: str) -> list[str]:
        size = sum(
            f.stat().st_size * (1 if f.suffix in _PLAIN else _PACKING) for f in self._log_files
        )
        parts = (
            1 if size < _PART_BYTES / 4 else min(2 * math.ceil(size / _PART_BYTES / 2), _MOST_PARTS)
        )
        return [f"{self.folder}/work/{name}.{k + 1}-of-{parts}.parquet" for k in range(parts)]

    def searched_log(self, wildcards: Wildcards) -> list[str]:
        return self.plan.own_files([self.recommend(wildcards)["definition"]["log"]])

    def recommend(self, wildcards: Wildcards) -> Settings:
        name = self.plan.experiment(wildcards).distributions[0]
        return {"seed": self.config.seed, "definition": self.config.distributions[name]}


STUDY = Advice
