"""What every result can do: say its answer, become a table, and show itself in a notebook."""

import html
from dataclasses import asdict, fields
from decimal import Decimal
from typing import TYPE_CHECKING, Any, get_args, get_type_hints

from posauc.runtime.errors import PosaucError
from posauc.runtime.terminal import visible

if TYPE_CHECKING:
    import polars as pl
    from plotnine import ggplot

_SHOWN_ROWS = 20


def plain(amount: float) -> str:
    """The shortest decimal that reads back as `amount`, without an exponent."""
    return f"{Decimal(repr(amount)).normalize():f}"


def _jsonable(item: Any) -> Any:
    if isinstance(item, dict):
        return {k if isinstance(k, str) else plain(k): _jsonable(v) for k, v in item.items()}
    return [_jsonable(part) for part in item] if isinstance(item, list) else item


def frame_of(kind: type, items: list[Any]) -> "pl.DataFrame":
    """A column for each field of the dataclass `kind` that holds one number or text."""
    import polars as pl

    hints = get_type_hints(kind)
    types = {
        own.name: (get_args(hints[own.name]) or [hints[own.name]])[0]
        for own in fields(kind)
        if "dict" not in str(hints[own.name])
    }
    return pl.DataFrame(
        {name: [getattr(item, name) for item in items] for name in types}, types, strict=False
    )


def _cell(item: Any, tag: str = "td") -> str:
    text = (
        ""
        if item is None
        else f"{item:,.4g}"
        if isinstance(item, float) and abs(item) < 1e4
        else f"{item:,.0f}"
        if isinstance(item, float)
        else str(item)
    )
    return f"<{tag}>{_escaped(text)}</{tag}>"


def _escaped(text: str) -> str:
    """A notebook would typeset what stands between dollar signs, unless each is set apart."""
    return html.escape(visible(text)).replace("$", "<span>$</span>")


class Answer:
    """A result. A command prints its `headline`, then its `tables`, and then its `notes`."""

    if TYPE_CHECKING:

        @property
        def notes(self) -> list[str]: ...

    def tables(self) -> list[str]:
        """Return the blocks of text that stand under the headline, ready for a terminal."""
        raise NotImplementedError

    def headline(self) -> str:
        """The answer, in a sentence or two."""
        raise NotImplementedError

    def to_frame(self) -> "pl.DataFrame":
        raise NotImplementedError

    def plot(self) -> "ggplot":
        raise PosaucError(
            f"a {type(self).__name__} has nothing to plot; to_frame() gives its table"
        )

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with `--json`."""
        return _jsonable(asdict(self))  # type: ignore[call-overload]

    def __repr__(self) -> str:
        count = len(getattr(self, "notes", ()))
        return (
            f"<{type(self).__name__}: "
            f"{visible(self.headline())}{' See its notes.' if count else ''}>"
        )

    def _repr_html_(self) -> str:
        table = self.to_frame()
        head = "".join(_cell(name, "th") for name in table.columns)
        rows = "".join(
            f"<tr>{''.join(map(_cell, row))}</tr>" for row in table.head(_SHOWN_ROWS).rows()
        )
        rest = (
            f"<p>{len(table) - _SHOWN_ROWS:,} more rows are in <code>to_frame()</code>.</p>"
            if len(table) > _SHOWN_ROWS
            else ""
        )
        notes = "".join(
            f"<li>{_escaped(note)}</li>" for note in dict.fromkeys(getattr(self, "notes", ()))
        )
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{_escaped(self.headline())}</b></p>'
            f"<table><thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table>{rest}<ul>{notes}</ul></div>"
        )
