"""Rows of an ad platform's export that are no bidders: totals, paused ads, gaps and footers.

The patterns suit both Python and polars, and are matched against a cell in lower case.
"""

import re

_SCOPE = r"(grand|sub|overall|all|account|campaigns?|keywords?|ad groups?|report|filtered|search)"
TOTALS = (
    rf"^(({_SCOPE}[ -]?)?totals?( {_SCOPE})*|sum|summe|gesamt(summe)?|totale|totaal|total général"
    r"|合計|总计)\s*($|:|\(|[-–—]\s)"
)
NO_VALUE = r"^(-{1,3}|–|—|n/?a|#n/a)$"
# Before a bid that the platform chose.
AUTOMATIC = r"^(auto(matic)?|enhanced|default)\s*:\s*"
PAUSED = r"^((ad group |campaign |keyword )?(paused|removed|deleted)|disabled|inactive|archived)$"
FOOTER = (
    r"^(©|\(c\) |copyright |\* |(source|notes?): |end of report"
    r"|(report )?(generated|exported|downloaded|created)( on | at | by |: ))"
)


def matches(pattern: str, cell: object) -> bool:
    return isinstance(cell, str) and bool(re.search(pattern, cell[:200].strip().lower()))
