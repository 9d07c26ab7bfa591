"""Every result can state its answer, become a table, and show itself in a notebook."""

import html
from dataclasses import asdict, fields
from decimal import Decimal
from typing import TYPE_CHECKING, Any, get_args, get_type_hints

from posauc.runtime.errors import PosaucError
from posauc.runtime.words import visible

if TYPE_CHECKING:
    import polars as pl
    from plotnine import ggplot

_SHOWN_ROWS = 20


def plain(amount: float) -> str:
    """Return the shortest decimal that reads back as `amount`, without an exponent."""
    return f"{Decimal(repr(amount)).normalize():f}"


def _with_text_keys(item: Any) -> Any:
    """Return a copy in which keys that are amounts have become text, as JSON requires."""
    if isinstance(item, dict):
        return {
            key if isinstance(key, str) else plain(key): _with_text_keys(value)
            for key, value in item.items()
        }
    if isinstance(item, list):
        return [_with_text_keys(part) for part in item]
    return item


def frame_of(kind: type, items: list[Any]) -> "pl.DataFrame":
    """Return a table with a column for each field of the dataclass `kind` that is not a dict."""
    import polars as pl

    hints = get_type_hints(kind)
    types = {}
    for field in fields(kind):
        hint = hints[field.name]
        if "dict" not in str(hint):
            # The column of a field of type `float | None` has the type `float`.
            types[field.name] = (get_args(hint) or [hint])[0]
    columns = {name: [getattr(item, name) for item in items] for name in types}
    return pl.DataFrame(columns, types, strict=False)


def _html_element(item: Any, tag: str = "td") -> str:
    """Return a number or a text as an HTML element. None gives an empty one."""
    if isinstance(item, float):
        item = f"{item:,.4g}" if abs(item) < 1e4 else f"{item:,.0f}"
    text = "" if item is None else html.escape(visible(str(item)))
    # A notebook would typeset what stands between dollar signs, unless each is set apart.
    return f"<{tag}>{text.replace('$', '<span>$</span>')}</{tag}>"


class Answer:
    """This is the base of all results. A command prints `headline`, `tables` and then `notes`."""

    if TYPE_CHECKING:

        @property
        def notes(self) -> list[str]: ...

    def tables(self) -> list[str]:
        """Return the blocks of text that stand under the headline, ready for a terminal."""
        raise NotImplementedError

    def headline(self) -> str:
        """Return the answer in a sentence or two."""
        raise NotImplementedError

    def to_frame(self) -> "pl.DataFrame":
        """Return the result as a polars table."""
        raise NotImplementedError

    def plot(self) -> "ggplot":
        """Return a figure of the result, if this kind of result has one."""
        raise PosaucError(
            f"a {type(self).__name__} has nothing to plot; to_frame() gives its table"
        )

    def to_dict(self) -> dict[str, Any]:
        """Return what the command prints with `--json`."""
        return _with_text_keys(asdict(self))  # type: ignore[call-overload]

    def __repr__(self) -> str:
        text = visible(self.headline())
        if getattr(self, "notes", ()):
            text += " See its notes."
        return f"<{type(self).__name__}: {text}>"

    def _repr_html_(self) -> str:
        """Return the headline, the first rows of the table and the notes, for a notebook."""
        table = self.to_frame()
        headings = "".join(_html_element(name, "th") for name in table.columns)
        rows = "".join(
            f"<tr>{''.join(map(_html_element, row))}</tr>" for row in table.head(_SHOWN_ROWS).rows()
        )
        rest = ""
        if len(table) > _SHOWN_ROWS:
            rest = f"<p>{len(table) - _SHOWN_ROWS:,} more rows are in <code>to_frame()</code>.</p>"
        distinct_notes = dict.fromkeys(getattr(self, "notes", ()))
        notes = "".join(_html_element(note, "li") for note in distinct_notes)
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p>{_html_element(self.headline(), 'b')}</p>"
            f"<table><thead><tr>{headings}</tr></thead><tbody>{rows}</tbody></table>"
            f"{rest}<ul>{notes}</ul></div>"
        )
