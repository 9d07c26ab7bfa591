"""Read a report's headline, which its HTML head holds as the description."""

from html.parser import HTMLParser
from pathlib import Path

_HEAD_BYTES = 1 << 13


class _Description(HTMLParser):
    text = ""

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "meta" and dict(attrs).get("name") == "description":
            self.text = dict(attrs).get("content") or ""


def headline_of(page: Path) -> list[str]:
    """Return the lines of the headline, or none if the report does not exist."""
    if not page.is_file():
        return []
    parser = _Description()
    with page.open(encoding="utf-8", errors="replace") as stream:
        parser.feed(stream.read(_HEAD_BYTES))
    return parser.text.splitlines()
