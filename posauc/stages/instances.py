"""Draw a batch of instances."""

from pathlib import Path
from typing import Any

from posauc.settings.models import Size
from posauc.storage.instances import write_instances
from posauc.study.distributions import sample


def run(output: Path, identity: dict[str, Any], definition: dict[str, Any]) -> None:
    indices, size = range(*identity["instances"]), Size(*identity["size"])
    settings = sample(identity["distribution"], definition, size, identity["seed"], indices)
    write_instances(output, identity, zip(indices, settings, strict=True))
