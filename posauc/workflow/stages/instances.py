"""Draw a batch of instances."""

import importlib
from pathlib import Path
from typing import Any

from posauc.runtime.registry import LOG_DISTRIBUTION
from posauc.settings.models import Size
from posauc.workflow.config.distributions import sample, scaled
from posauc.workflow.storage.instances import write_instances


def run(
    output: Path,
    definition: dict[str, Any],
    sources: list[Path] | None = None,
    values: list[Path] | None = None,
    **identity: Any,
) -> None:
    """`sources` are the user's table or code, and `values` those inferred from a log."""
    indices, size = range(*identity["instances"]), Size(*identity["size"])
    if sources and "table" in definition:
        definition = definition | {"table": str(sources[0])}
    settings = sample(identity["distribution"], definition, size, identity["seed"], indices)
    if values:
        keyword_settings = importlib.import_module(LOG_DISTRIBUTION).keyword_settings
        found = keyword_settings(values[0], definition, size, *identity["instances"])
        settings = (scaled(own, size.increments, definition.get("top_value")) for _, own in found)
    write_instances(output, identity, zip(indices, settings, strict=True))
