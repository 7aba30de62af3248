"""A report as one HTML file that needs no network."""

import html
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from adapters.files.text import write_text

STATIC = Path(__file__).parent / "static"
TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).parent / "templates"), autoescape=True, undefined=StrictUndefined
)


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    code: str = ""
    # The first row is the heading.
    table: Sequence[Sequence[str]] = ()
    # Plotly's traces, and its layout.
    traces: Sequence[dict[str, Any]] = ()
    layout: dict[str, Any] = field(default_factory=dict)


def plotly_script() -> Path:
    """The library's own copy, found without importing it."""
    spec = find_spec("plotly")
    assert spec is not None
    return Path(spec.origin or "").parent / "package_data" / "plotly.min.js"


def label(text: str) -> str:
    """Plotly reads tags in its labels."""
    return html.escape(text, quote=False)


def write_page(path: Path, template: str, **values: object) -> None:
    def inline(name: str) -> str:
        return (plotly_script() if name == "plotly" else STATIC / name).read_text(encoding="utf-8")

    write_text(path, TEMPLATES.get_template(template).render(inline=inline, **values))


def write_report(path: Path, title: str, sections: Sequence[Section]) -> None:
    write_page(path, "report.html", title=title, sections=sections)
