"""Who gains from broad match, as values differ more between queries?"""

from posauc.workflow.planning.studies import SmallStudy


class BroadMatch(SmallStudy):
    key = "broad-match"
    caption = "Means at the median of the equilibria found. Bands are 95% intervals."
    along = "Spread of a bidder's values over the queries (sd of the logarithm)"


STUDY = BroadMatch
