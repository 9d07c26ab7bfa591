"""Define the one exception that users are meant to see, and the wording of unknown names."""

import difflib
from collections.abc import Iterable


class PosaucError(ValueError):
    """The input is bad, or a file is damaged. The message names the cause and what would work."""


def unknown(what: str, given: object, known: Iterable[str]) -> str:
    """Say that `given` is no known `what`, with the nearest name and the full list."""
    names = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(str(given).lower(), names, n=1)
    hint = f" (did you mean {names[nearest[0]]!r}?)" if nearest else ""
    return f"unknown {what} {given!r}{hint}; choose from {', '.join(names.values())}"


def check_choice(what: str, given: object, known: Iterable[str]) -> None:
    """Raise unless `given` is one of the `known` names."""
    names = list(known)
    if given not in names:
        raise PosaucError(unknown(what, given, names))
