"""Figures share these words. Planning a run reads them, so this module imports no library."""

WHISKERS = "Bars show the median of the equilibria found, and whiskers the least and the greatest."
OUTER_WHISKERS = "Grey whiskers are the envelope, which no equilibrium passes, pure or mixed."
BANDS = "Lines show the median of the equilibria found, and bands their range."
NAMES = {"revenue": "revenue", "clicks": "clicks", "profit": "advertisers' profit"}
