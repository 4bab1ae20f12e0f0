"""The report on the search: the kinds of transient with their verdicts, and what may be seizures."""

import pandas as pd

from cortisource._text import joined, listing
from cortisource.recording import Search
from cortisource.report.page import Table, Text
from cortisource.report.parts import Finding, Part, counted
from cortisource.report.verdict import duration

_LISTED = 5


def describe_search(part: Part, found: Search) -> None:
    """Add the marked seizures that show no rhythm, the candidates, and the section on what was searched."""
    for number, onset in enumerate(found.onsets, 1):
        if onset.first is None:
            text = f"The seizure marked at {onset.mark:.0f} s was not localised: {onset.why}."
            part.findings.append(Finding(f"no_rhythm_{number}", text, {"mark_s": onset.mark}, headline=True))
    if found.onsets or found.unmarked:
        part.method(
            "A seizure's rhythm was taken to start where a spectral peak first stood above the 45 s before. "
            "Its rise in power over that time, within 1.5 Hz of its frequency, was localised for 5 s."
        )
    if found.obstacle:
        return
    part.section("The search", Text(f"{duration(found.seconds)} of EEG were searched."))
    rows: list[tuple[object, ...]]
    header: tuple[str, ...]
    if len(kinds := found.tables["transients"]):
        rows = [(own.verdict, own.count, own.channel, f"{own.first:.1f}") for own in kinds.itertuples()]
        header = ("Judged to be", "Events", "Largest at", "First (s)")
        part.add(Table("Each kind of sharp transient that recurs", header, rows))
    if len(aside := kinds[~kinds["verdict"].isin(("spikes", "background", "too few"))]):
        what = joined(f"{c.count} at {listing([c.channel])} ({c.verdict})" for c in aside.itertuples())
        text = f"Transients that were set aside as not epileptiform, and that a reader should check: {what}."
        part.findings.append(Finding("set_aside", text, headline=not found.spikes and not found.rhythms))
    if found.spikes:
        how = "To review the spikes, copy sources/spikes.tsv out of this folder, delete the rows that are no "
        part.add(Text(how + "spikes, and give it to --events."))
    if len(table := found.tables["single-spikes"]):
        text = (
            f"Review {counted(len(table), 'single spike')} {_times(table)}, largest at "
            f"{listing(dict.fromkeys(table['channel']))}. So few name no focus."
        )
        part.findings.append(Finding("single_spikes", text, {"count": len(table)}, headline=True))
    if len(table := found.tables["seizure-candidates"]):
        text = (
            f"Review {counted(len(table), 'unmarked rhythm')} that may be a seizure, "
            f"{_times(table)}. Give a true one to --seizures."
        )
        part.findings.append(Finding("seizure_candidates", text, {"count": len(table)}, headline=True))
        rows = [
            (f"{c.onset:.0f}", f"{c.duration:.0f}", f"{c.frequency:g}", f"{c.ratio:.0f}", c.channel)
            for c in table.itertuples()
        ]
        header = ("Onset (s)", "Duration (s)", "Frequency (Hz)", "Rise in power", "Largest at")
        part.add(Table("Stretches that look like seizures", header, rows))
    part.method(
        "Sharp transients were grouped by their scalp maps, sought again with each group's template, and "
        "judged as groups. Periodic discharges and rhythmic delta were six or more like waves at nearly "
        "regular intervals. No person reviewed what was detected."
    )


def _times(table: pd.DataFrame) -> str:
    return f"{'first ' * (len(table) > _LISTED)}at {joined(f'{t:.0f}' for t in table['onset'][:_LISTED])} s"
