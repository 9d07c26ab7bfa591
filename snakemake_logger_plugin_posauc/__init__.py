"""Snakemake's `--logger posauc`, which it finds by the name of this package.

Nothing here imports posauc. Plugins load before the Snakefile does, so an installed posauc would
then take the place of the one beside the Snakefile.
"""

from snakemake_logger_plugin_posauc.handler import LogHandler, LogHandlerSettings

__all__ = ["LogHandler", "LogHandlerSettings"]
