"""Words that figures share. Planning a run reads them, so this imports no library."""

WHISKERS = "Bars show the median equilibrium, and whiskers the least and the greatest."
