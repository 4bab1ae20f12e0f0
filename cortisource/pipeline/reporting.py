"""Builds the report of a run from its results."""

from collections.abc import Mapping, Sequence

from cortisource import __version__
from cortisource.headmodel import Head
from cortisource.pipeline.checks import numbers_table
from cortisource.pipeline.context import Result
from cortisource.pipeline.output import Output
from cortisource.pipeline.settings import Settings
from cortisource.viz.report import Report, Section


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
    sections = [section for result in results.values() for section in result.sections]
    report = Report(
        title=f"EEG source report: {settings.id}" if settings.id else "EEG source report",
        about=[*filter(None, [settings.note]), f"Made by cortisource {__version__}."],
        findings=[finding.text for result in results.values() for finding in result.findings],
        warnings=warnings,
        skipped=[f"{name}: {why}." for name, why in skipped.items()],
        sections=[*sections, Section("Settings", [numbers_table("All settings of this run", shown)])],
    )
    for picture in report.pictures:
        output.write(Output.FIGURE.format(picture.name), picture.png)
    output.write(Output.REPORT, report.html())
