"""Does the ranking survive as risk aversion grows?"""

from posauc.workflow.planning.studies import SmallStudy


class Risk(SmallStudy):
    key = "risk"
    caption = "Means at the median of the equilibria found, in money. Bands are 95% intervals."
    along = "Risk aversion, times the top value"


STUDY = Risk
