"""Joins the parts of a run into its report and its summary."""

from collections.abc import Iterator, Mapping
from typing import Any

from cortisource import __version__
from cortisource._types import Array
from cortisource.headmodel import Head
from cortisource.inverse.operators import STANDARDISED
from cortisource.report.brain_maps import brain_maps
from cortisource.report.brain_page import BrainPage
from cortisource.report.page import Item, Picture, Remark, Report, Section, Text
from cortisource.report.parts import Part, numbers_table

_OVERVIEW, _CHECKS = ("conclusion", "partners"), ("recording", "screening", "head", "model")
_LAST = ("uncertainty", "comparison")
_PAPERS = {
    "Song et al. 2013": "Song J, Tucker DM, Gilbert T, Hou J, Mattson C, Luu P, Holmes MD (2013). Methods "
    "for examining electrophysiological coherence in epileptic networks. Front. Neurol. 4:55.",
    "Ramon and Holmes 2013": "Ramon C, Holmes MD (2013). Stochastic behavior of phase synchronization index "
    "and cross-frequency couplings in epileptogenic zones during interictal periods measured with scalp "
    "dEEG. Front. Neurol. 4:57.",
    "Ramon and Holmes 2020": "Ramon C, Holmes MD (2020). Increased phase cone turnover in 80–250 Hz bands "
    "occurs in the epileptogenic zone during interictal periods. Front. Hum. Neurosci. 14:615744.",
    "Liu and Zhang 2018": "Liu H, Zhang P (2018). Phase synchronization dynamics of neural network during "
    "seizures.",
}


def summarise(parts: Mapping[str, Part]) -> dict[str, Any]:
    """Return the ``conclusion``, ``quality``, ``warnings`` and ``findings`` of ``summary.json``."""
    return {
        **{name: values for part in parts.values() for name, values in part.summary.items()},
        "quality": {name: values for part in parts.values() for name, values in part.quality.items()},
        "warnings": list(dict.fromkeys(line for part in parts.values() for line in part.warnings)),
        "findings": [
            {"analysis": name, "name": f.name, "text": f.text, "headline": f.headline, **f.values}
            for name, part in parts.items()
            for f in part.findings
        ],
    }


def run_page(
    parts: Mapping[str, Part],
    columns: Mapping[str, Array],
    head: Head | None,
    skipped: Mapping[str, str],
    settings: Mapping[str, Any],
) -> Report:
    """Return the report of a run. `columns` are its maps on the patches, and `settings` are to be shown."""
    said, standardised = summarise(parts), settings["inverse"] in STANDARDISED
    headlines = [finding for finding in said["findings"] if finding["headline"]]
    maps = brain_maps(head, columns, standardised, settings, said["findings"]) if head else None
    order = dict.fromkeys(
        (
            *_CHECKS,
            "conclusion",
            "sources",
            "uncertainty",
            *(name for name in parts if name != "comparison"),
            *parts,
        )
    )
    methods = [text for name in order if name in parts for text in parts[name].methods]
    cited = [paper for name, paper in _PAPERS.items() if any(name in text for text in methods)]
    methods.append(
        " ".join([f"Software: cortisource {__version__}.", *["References:"] * bool(cited), *cited])
    )
    return Report(
        title="EEG source report" + f": {settings['id']}" * bool(settings["id"]),
        about=[*filter(None, [settings["note"]]), f"Made by cortisource {__version__}."],
        findings=[finding["text"] for finding in headlines or said["findings"]],
        warnings=said["warnings"],
        skipped=[f"{name}: {why}." for name, why in skipped.items()],
        brain=BrainPage.of(maps) if maps else None,
        sections=[
            *_sections(parts, bool(headlines), bool(maps)),
            Section("Methods", [*map(Text, methods), numbers_table("All settings of this run", settings)]),
        ],
    )


def _sections(parts: Mapping[str, Part], with_findings: bool, on_cortex: bool) -> Iterator[Section]:
    """Yield the overview, the analyses, the scalp maps of what was localised, and the quality checks."""
    scalp: list[Item] = []
    analyses = [name for name in parts if name not in (*_OVERVIEW, *_LAST, *_CHECKS)]
    for name in (*_OVERVIEW, *analyses, *_LAST):
        for section in _own_sections(name, parts.get(name, Part()), with_findings):
            moved = [item for item in section.items if on_cortex and _is_scalp_map(item)]
            scalp += moved
            yield Section(section.title, [item for item in section.items if item not in moved])
    if scalp:
        yield Section("Scalp maps", scalp)
    for name in _CHECKS:
        for section in _own_sections(name, parts.get(name, Part()), with_findings):
            yield Section(f"Quality: {section.title[0].lower()}{section.title[1:]}", section.items)


def _own_sections(name: str, part: Part, with_findings: bool) -> list[Section]:
    """Return the sections of a part; the first begins with those findings that do not open the report."""
    sections = part.sections
    further = [f for f in part.findings if not f.headline and "same_as" not in f.values]
    if remarks := [Remark(f.text) for f in further if with_findings]:
        first, *others = sections or [Section(name.capitalize(), [])]
        sections = [Section(first.title, [*remarks, *first.items]), *others]
    return sections


def _is_scalp_map(item: Item) -> bool:
    return isinstance(item, Picture) and item.name.rpartition("-")[2] == "scalp"
