"""What a rule needs to know of one job."""

import json
from collections.abc import Iterable
from typing import Any, NamedTuple

from posauc.fingerprint import code_hash


class Job(NamedTuple):
    """`request` is the rule's only parameter. Snakemake reruns the job when it changes."""

    inputs: list[str]
    request: str


def job(stage: str, inputs: Iterable[str], uses: Iterable[str] = (), **arguments: Any) -> Job:
    """A call of `posauc.stages.<stage>.run`. `uses` are the modules that it imports by name."""
    modules = [f"posauc.stages.{stage}", *uses]
    request = {"modules": modules, "code": code_hash(*modules), "arguments": arguments}
    return Job(list(dict.fromkeys(inputs)), json.dumps(request))
