"""Figures share these words. Planning a run reads them, so this module imports no library."""

WHISKERS = "Bars show the median of the equilibria found, and whiskers the least and the greatest."
ENVELOPE = "The wider, outer range is the envelope, which no equilibrium passes, pure or mixed."
BANDS = "Lines show the median of the equilibria found, and bands their range."
NAMES = {"revenue": "revenue", "clicks": "clicks", "profit": "advertisers' profit"}
