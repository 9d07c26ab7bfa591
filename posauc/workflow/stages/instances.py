"""Draw a batch of instances."""

import importlib
from pathlib import Path
from typing import Any

from posauc.runtime.registry import LOG_DISTRIBUTION
from posauc.settings.setting import Size
from posauc.workflow.config.distributions import sample, scaled
from posauc.workflow.storage.instances import write_instances


def run(
    output: Path,
    definition: dict[str, Any],
    sources: list[Path] | None = None,
    values: list[Path] | None = None,
    **identity: Any,
) -> None:
    """Write the instances. `sources` are the user's table or code; `values` come from a log."""
    indices = range(*identity["instances"])
    size = Size(*identity["size"])
    if sources and "table" in definition:
        definition = definition | {"table": str(sources[0])}
    settings = sample(identity["distribution"], definition, size, identity["seed"], indices)
    if values:
        keyword_settings = importlib.import_module(LOG_DISTRIBUTION).keyword_settings
        keywords = keyword_settings(values[0], definition, size, *identity["instances"])
        top_value = definition.get("top_value")
        settings = (scaled(setting, size.increments, top_value) for _, setting in keywords)
    write_instances(output, identity, zip(indices, settings, strict=True))
