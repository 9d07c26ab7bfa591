"""The one exception that users are meant to see, and the wording that its messages share."""

import difflib
from collections.abc import Iterable


class PosaucError(ValueError):
    """Bad input or a damaged file. The message names the cause and what would work."""


def unknown(what: str, found: object, known: Iterable[str]) -> str:
    """Say that `found` is no known `what`, with the nearest name and the full list."""
    names = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(str(found).lower(), names, n=1)
    hint = f" (did you mean {names[nearest[0]]!r}?)" if nearest else ""
    return f"unknown {what} {found!r}{hint}; choose from {', '.join(names.values())}"


def check_choice(what: str, found: object, known: Iterable[str]) -> None:
    names = list(known)
    if found not in names:
        raise PosaucError(unknown(what, found, names))
