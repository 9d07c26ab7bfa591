"""Recognise one advertiser's own report, whose campaigns and keywords are no rivals."""

import itertools
import re

from posauc.readers.blocks import Opened
from posauc.readers.headings import Columns, header_in, plain, text_of
from posauc.runtime.errors import PosaucError

_OWN = r"campaign|ad ?group|ad ?set|match type"
_MEASURES = r"cost|spend|impr|impressions|conversions"


def refuse_own_report(file: Opened, named: Columns) -> None:
    """It has the parts of an account and what they cost, and no column of advertisers."""
    for sheet in file.sheets():
        for number, cells in itertools.islice(sheet.rows, 10):
            words = [*map(plain, headings := [*map(text_of, cells)])]
            parts = {found[0] for word in words if (found := re.match(_OWN, word))}
            if len(parts) + any(re.fullmatch(_MEASURES, word) for word in words) < 2:
                continue
            given = {"name": str(named["name"])} if "name" in named else {}
            name = header_in(sheet, number, headings, ["name"], given).columns.get("name")
            if name is None or re.match(f"{_OWN}|keyword", words[name]):
                raise PosaucError(
                    f"{file.name}: this looks like one advertiser's own report. Its campaigns and "
                    "keywords do not bid against each other, and it lacks the rivals' bids and "
                    "qualities. Use the auction's own log, with a column of advertisers. If its "
                    "rows are rivals, add --as-is"
                )
