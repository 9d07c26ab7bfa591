"""Read a job's log: a line of JSON on its cost, and then the cause if it failed."""

from pathlib import Path

_LAST_LINES = 8


def cause_in(log: str | Path) -> str | None:
    """None if the job succeeded, or left no log. Of a traceback, only the end."""
    try:
        lines = Path(log).read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:
        return None
    return "\n".join(lines[1:][-_LAST_LINES:]) or None
