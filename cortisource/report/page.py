"""The report: one HTML file that needs nothing else. All text in it is escaped."""

import base64
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import ClassVar, TypeAlias

import jinja2
from matplotlib.figure import Figure

from cortisource.report.brain_page import BrainPage
from cortisource.report.budget import fit_pictures, picture_size
from cortisource.viz.figures import NOTICE, to_png

MAX_BYTES = 24_000_000


@dataclass(frozen=True)
class Text:
    """A paragraph."""

    kind: ClassVar[str] = "text"
    text: str


class Remark(Text):
    """A finding that stands in a section."""

    kind: ClassVar[str] = "remark"


@dataclass(frozen=True)
class Picture:
    """A PNG. `name` is unique in a report, and also names the picture's own file."""

    kind: ClassVar[str] = "picture"
    name: str
    png: bytes
    caption: str

    @classmethod
    def of(cls, name: str, figure: Figure, caption: str) -> "Picture":
        """Return the picture of a figure."""
        return cls(name, to_png(figure), caption)


@dataclass(frozen=True)
class Table:
    """Cells are shown as `str` gives them. A `folded` table opens on a click."""

    kind: ClassVar[str] = "table"
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    folded: bool = False


Item: TypeAlias = Text | Picture | Table


@dataclass(frozen=True)
class Section:
    """A titled part of the report."""

    title: str
    items: list[Item]


@dataclass(frozen=True, kw_only=True)
class Report:
    """All that a report says, in the order of the page."""

    title: str
    about: Sequence[str] = ()
    findings: Sequence[str] = ()
    warnings: Sequence[str] = ()
    skipped: Sequence[str] = ()
    brain: BrainPage | None = None
    sections: Sequence[Section] = ()

    @property
    def pictures(self) -> list[Picture]:
        """That of the brain, and then those of all sections."""
        still = [Picture("inflated-brain", self.brain.png, self.brain.caption)] if self.brain else []
        items = (item for section in self.sections for item in section.items)
        return still + [item for item in items if isinstance(item, Picture)]

    def html(self, max_bytes: int = MAX_BYTES) -> str:
        """Return the page. To keep to `max_bytes`, pictures get coarser, and very long tables are cut."""
        environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
        template = environment.from_string(_asset("report.html.j2"))
        style, script = _asset("report.css"), _asset("brain.js")
        policy = "default-src 'none'; base-uri 'none'; form-action 'none'; img-src data:; "
        policy += f"style-src {_digest(style)}" + (f"; script-src {_digest(script)}" if self.brain else "")
        fixed = {"report": self, "notice": NOTICE, "style": style, "script": script, "policy": policy}
        pictures = self.pictures

        def page(addresses: Sequence[str | None], most_rows: int | None, coarse: bool) -> str:
            shown = {
                p: (address, picture_size(p.png)) for p, address in zip(pictures, addresses, strict=True)
            }
            return template.render(**fixed, shown=shown.get, most_rows=most_rows, coarse=coarse)

        for most_rows in (None, 1000, 100):
            text = len(page([""] * len(pictures), most_rows, True).encode(errors="replace"))
            if text < 0.6 * max_bytes:
                break
        spare = max_bytes - text - sum(100 + 6 * len(picture.name) for picture in pictures)
        addresses, coarse = fit_pictures([picture.png for picture in pictures], spare)
        return page(addresses, most_rows, coarse)


def _asset(name: str) -> str:
    return (files("cortisource.report") / name).read_text("utf-8")


def _digest(text: str) -> str:
    """Return the source expression by which a Content-Security-Policy allows this inline text alone."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
