"""Means along the share of automatic bidders."""

import plotnine as p9

from posauc.workflow.report.figures.means import lines
from posauc.workflow.report.figures.source import Source


def draw(source: Source) -> p9.ggplot:
    along = "Share of advertisers with a budget or a target"
    return lines(source, "share", along=along, y="Share of the best liquid welfare")
