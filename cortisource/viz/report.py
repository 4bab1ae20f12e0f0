"""The report: one HTML file that needs nothing else. All text in it is escaped."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import ClassVar, TypeAlias

import jinja2
from matplotlib.figure import Figure

from cortisource.viz.figures import to_png

NOTICE = (
    "Research software, not a medical device. Do not base a clinical decision on these results alone. "
    "The published evidence for these markers rests on 3 to 5 patients a study."
)


@dataclass(frozen=True)
class Text:
    """A paragraph."""

    kind: ClassVar[str] = "text"
    text: str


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

    @property
    def address(self) -> str:
        """The picture itself as a data URL."""
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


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
    items: Sequence[Item]


@dataclass(frozen=True, kw_only=True)
class Report:
    """All that a report says, in the order of the page."""

    title: str
    about: Sequence[str] = ()
    findings: Sequence[str] = ()
    warnings: Sequence[str] = ()
    skipped: Sequence[str] = ()
    sections: Sequence[Section] = ()

    @property
    def pictures(self) -> list[Picture]:
        """The pictures of all sections."""
        return [item for section in self.sections for item in section.items if isinstance(item, Picture)]

    def html(self) -> str:
        """Return the page."""
        environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
        template = environment.from_string((files("cortisource.viz") / "report.html.j2").read_text("utf-8"))
        return template.render(report=self, notice=NOTICE)
