"""Snakemake's `--logger posauc`. Snakemake finds a plugin by the name of its package."""

from posauc.study.pipeline.calm import LogHandler, LogHandlerSettings

__all__ = ["LogHandler", "LogHandlerSettings"]
