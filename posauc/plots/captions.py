"""Figures share these words. Planning a run reads them, so this module imports no library."""

WHISKERS = "Bars show the median of the equilibria found, and whiskers the least and the greatest."
ENVELOPE = "The wider, outer range is the envelope, which no equilibrium passes, pure or mixed."
BANDS = "Lines show the median of the equilibria found, and bands their range."
NAMES = {"revenue": "revenue", "clicks": "clicks", "profit": "advertisers' profit"}
INTERVALS = "Means are over the solved games, with 95% sampling intervals."


def heading(column: str) -> str:
    """Return a column's name as the label of an axis or a table."""
    return column.replace("_", " ").capitalize()


def quantity_in_words(metric: str, selection: str, unit: str) -> str:
    """Name a metric at an equilibrium selection. In money, efficiency is welfare."""
    name = "welfare" if (metric, unit) == ("efficiency", "money") else metric
    words = {"min": "least found", "median": "median found", "max": "greatest found"}
    return f"{heading(name)}, {words.get(selection, selection.replace('-', ' '))}"
