"""How much of the welfare that wGSP loses does a second bid win back?"""

from posauc.workflow.planning.studies import SmallStudy


class Expressive(SmallStudy):
    key = "expressive"
    caption = "Means at the median of the equilibria found, with 95% intervals."
    models = ("EOS", "V", "BHN", "BSS")


STUDY = Expressive
