"""The jobs that give advice from a log."""

import math
from functools import cached_property
from pathlib import Path

from posauc.readers.archives import files_in
from posauc.study.config.advice import HARMS, TARGET, logs_of
from posauc.study.planning.game_plan import Settings, Wildcards
from posauc.study.planning.plan import Plan

# A part has about a million rows, which take this much room as text, and a fifth of it packed.
_PART_BYTES, _PACKING, _MOST_PARTS = 30_000_000, 5, 64
_PLAIN = (".csv", ".tsv", ".txt", ".jsonl")


class AdvicePlan(Plan):
    @cached_property
    def _log_files(self) -> list[Path]:
        return [file for name in logs_of(self.study.advice) for file in files_in(Path(name))]

    @cached_property
    def _parts(self) -> int:
        size = sum(
            f.stat().st_size * (1 if f.suffix in _PLAIN else _PACKING) for f in self._log_files
        )
        return (
            1 if size < _PART_BYTES / 4 else min(2 * math.ceil(size / _PART_BYTES / 2), _MOST_PARTS)
        )

    def log_files(self, wildcards: Wildcards) -> list[str]:
        return self._own_files(self._log_files)

    def read_log(self, wildcards: Wildcards) -> Settings:
        entry = self.study.advice
        options = {key: item for key, item in entry.items() if key not in ("log", *HARMS)}
        harm = [entry.get(key) for key in HARMS]
        return {"log": logs_of(entry), "options": options, "harm": harm, "seed": self.study.seed}

    def log_part(self, wildcards: Wildcards) -> Settings:
        part, parts = map(int, wildcards.part.split("-of-"))
        return {"part": part - 1, "parts": parts}

    def log_parts(self, name: str) -> list[str]:
        parts = (f"{name}.{k + 1}-of-{self._parts}.parquet" for k in range(self._parts))
        return [self.path(TARGET, "work", part) for part in parts]
