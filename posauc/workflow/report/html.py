"""Fill the HTML templates of reports. Everything that is put into them is escaped."""

from typing import Any

import jinja2

from posauc.runtime.fingerprint import PACKAGE, data_file
from posauc.workflow.storage.stamps import FORMAT_VERSION

# Reads: workflow/report/templates/*


def _cell(value: Any) -> str:
    """Format a cell of a table. Numbers get three decimals, unless they are large or tiny."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        if abs(value) >= 100:
            return f"{value:,.0f}"
        return f"{value:.1e}" if 1e-12 < abs(value) < 0.0005 else f"{round(value, 3) + 0:.3f}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def fill(template: str, **contents: Any) -> str:
    """Fill a template. A name with a slash is a path in the package, as for a study's own."""

    def text(name: str) -> str:
        folder = PACKAGE if "/" in name else PACKAGE / "workflow/report/templates"
        return data_file(folder / name).decode()

    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(text),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["cell"] = _cell
    return environment.get_template(template).render(format_version=FORMAT_VERSION, **contents)
