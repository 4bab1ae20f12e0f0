"""Builds the report of a run from its results."""

from collections.abc import Iterator, Mapping, Sequence

from cortisource import __version__
from cortisource.headmodel import Head
from cortisource.pipeline.checks import numbers_table
from cortisource.pipeline.context import Result
from cortisource.pipeline.methods import describe_methods
from cortisource.pipeline.output import Output
from cortisource.pipeline.settings import Settings
from cortisource.pipeline.shown_maps import brain_maps, leading_in
from cortisource.pipeline.spikes import SourceOptions
from cortisource.report.brain_page import BrainPage
from cortisource.report.page import Item, Picture, Remark, Report, Section, Text

_LEAD = "At a glance"
_OVERVIEW, _CHECKS = ("comparison", "uncertainty"), ("recording", "head", "model")


def write_report(
    results: Mapping[str, Result],
    *,
    warnings: Sequence[str],
    skipped: Mapping[str, str],
    settings: Settings,
    hashes: Mapping[str, str],
    head: Head | None,
    output: Output,
) -> None:
    """Write ``report.html`` and its pictures."""
    # A report travels, and the names of files and folders may be those of patients.
    shown = (
        settings.as_json() | {key: f"SHA-256 {digest[:12]}" for key, digest in hashes.items()} | {"out": None}
    )
    findings = [finding for result in results.values() for finding in result.findings]
    headlines = [finding for finding in findings if finding.headline]
    columns = {name: values for result in results.values() for name, values in result.patch_maps.items()}
    top, leading = settings.section(SourceOptions).top, leading_in(results.values())
    maps = None if head is None else brain_maps(head, columns, settings.inverse, top, leading)
    quality = {name: values for result in results.values() for name, values in result.quality.items()}
    methods: list[Item] = [
        *map(Text, describe_methods(settings, quality)),
        numbers_table("All settings of this run", shown),
    ]
    glance = [item for r in results.values() for s in r.sections if s.title == _LEAD for item in s.items]
    # Its pictures follow the brain, so that the warnings are not pushed out of sight.
    pictures = [item for item in glance if isinstance(item, Picture)]
    votes = [Section("Where the methods point", pictures)] if pictures else []
    report = Report(
        title=f"EEG source report: {settings.id}" if settings.id else "EEG source report",
        about=[*filter(None, [settings.note]), f"Made by cortisource {__version__}."],
        findings=[finding.text for finding in headlines or findings],
        lead=[Section(_LEAD, [item for item in glance if item not in pictures])] if glance else [],
        warnings=warnings,
        skipped=[f"{name}: {why}." for name, why in skipped.items()],
        brain=BrainPage.of(maps) if maps else None,
        sections=[*votes, *_sections(results, bool(headlines), bool(maps)), Section("Methods", methods)],
    )
    for picture in report.pictures:
        output.write(Output.FIGURE.format(picture.name), picture.png)
    output.write(Output.REPORT, report.html())


def _sections(results: Mapping[str, Result], with_findings: bool, on_cortex: bool) -> Iterator[Section]:
    """Yield the overview, the analyses, the scalp maps of what was localised, and the quality checks."""
    scalp: list[Item] = []
    analyses = [name for name in results if name not in (*_OVERVIEW, *_CHECKS)]
    for name in (*_OVERVIEW, *analyses):
        for section in _own_sections(name, results.get(name, Result()), with_findings):
            moved = [item for item in section.items if on_cortex and _is_scalp_map(item)]
            scalp += moved
            yield Section(section.title, [item for item in section.items if item not in moved])
    if scalp:
        yield Section("Scalp maps", scalp)
    for name in _CHECKS:
        for section in _own_sections(name, results.get(name, Result()), with_findings):
            yield Section(f"Quality: {section.title[0].lower()}{section.title[1:]}", section.items)


def _own_sections(name: str, result: Result, with_findings: bool) -> list[Section]:
    """Return the sections of a result; the first begins with those findings that do not open the report."""
    sections = [section for section in result.sections if section.title != _LEAD]
    further = [f for f in result.findings if not f.headline and "same_as" not in f.values]
    if remarks := [Remark(f.text) for f in further if with_findings]:
        first, *others = sections or [Section(name.capitalize(), [])]
        sections = [Section(first.title, [*remarks, *first.items]), *others]
    return sections


def _is_scalp_map(item: Item) -> bool:
    return isinstance(item, Picture) and item.name.rpartition("-")[2] == "scalp"
