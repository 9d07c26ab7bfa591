"""Name the folders under `games/`, by parameters alone, so that experiments share their games."""

import hashlib
import re
from pathlib import Path
from typing import NamedTuple

from posauc.auctions.rules import Rules
from posauc.settings.setting import Size

# A name of this form is safe in a path and in a command.
SAFE_NAME = re.compile(r"[A-Za-z0-9][\w-]{0,60}", re.ASCII)


def distribution_folder(name: str) -> str:
    """Return the name itself if it is safe, or else its safe part and a hash."""
    if SAFE_NAME.fullmatch(name):
        return name
    safe = "_".join(re.findall(r"[A-Za-z0-9]+", name))[:40]
    return f"{safe or 'x'}.{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:10]}"


def auction_folder(rules: Rules) -> str:
    """Join the mechanism's name and the rules that differ from the default ones."""
    usual = Rules()
    words = {
        "ties": rules.ties,
        "rounding": rules.rounding,
        "reserve": f"reserve{rules.reserve}",
        "reserve_kind": rules.reserve_kind,
        "squashing": f"squashing{rules.squashing!r}",
        "max_bid": f"max{rules.max_bid}",
    }
    differing = [word for key, word in words.items() if getattr(rules, key) != getattr(usual, key)]
    return "_".join([distribution_folder(rules.mechanism), *differing])


def reserve_benchmark_file(reserve: int, kind: str) -> str:
    return f"vcg.{reserve}.{kind}.parquet"


def pick_name(selection: str, family: int) -> str:
    """Name the design that a search chooses at a selection, from the family with that index."""
    return f"{selection}.{family}" if family else selection


def chosen_folder(experiment: str, selection: str, family: int = 0) -> str:
    """Return the auction folder of a design that is known only once the search has run."""
    return f"chosen_{experiment}_{pick_name(selection, family)}"


def size_folder(distribution: str, size: Size) -> str:
    return f"games/{distribution_folder(distribution)}/n{size[0]}-m{size[1]}-k{size[2]}"


class InstanceBatch(NamedTuple):
    """A batch is the instances from `first` up to `stop`, which one job handles together."""

    distribution: str
    size: Size
    first: int
    stop: int

    @property
    def folder(self) -> str:
        return f"{size_folder(self.distribution, self.size)}/{self.first}-{self.stop}"


def batches(results: Path, whole: InstanceBatch, batch_size: int) -> list[InstanceBatch]:
    """Split at multiples of `batch_size`, and where an earlier run with fewer instances stopped."""
    folders = (results / size_folder(whole.distribution, whole.size)).glob("*-*")
    matches = (re.fullmatch(r"(\d+)-(\d+)", folder.name) for folder in folders)
    stored = [(int(match[1]), int(match[2])) for match in matches if match]
    parts = []
    first = whole.first
    while first < whole.stop:
        limit = min(first + batch_size - (first - whole.first) % batch_size, whole.stop)
        stop = max((end for start, end in stored if start == first < end <= limit), default=limit)
        parts.append(whole._replace(first=first, stop=stop))
        first = stop
    return parts
