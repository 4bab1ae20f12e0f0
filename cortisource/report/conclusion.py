"""The conclusion in words and pictures: the verdict, each focus with its region, and what else was found."""

import numpy as np

from cortisource._text import joined
from cortisource.clinical import Conclusion, Evidence
from cortisource.headmodel import Head
from cortisource.headmodel.places import SIDES
from cortisource.inverse import Imager
from cortisource.inverse.foci import DIFFUSE_CM2, artefact_warning
from cortisource.recording import Average, Search, Selection
from cortisource.recording.spikes import Spikes
from cortisource.report.page import Table, Text
from cortisource.report.parts import Finding, Part, analysed, counted
from cortisource.report.search import describe_search
from cortisource.report.verdict import Record, events, verdict_text, where
from cortisource.viz import plot_brain, plot_scalp
from cortisource.viz.slices import plot_slices

_POOR_FIT, _APART_MM = 0.8, 30.0
_DEPTHS = {"cortical": "cortical", "deep": "deep", "either": "cannot be told", "untested": "not tested"}
_CAVEAT = (
    "A region tells how uncertain the centre of a focus is, and not how large the focus or a resection is. "
    "It assumes that one focus made the map, and its 90% was measured on simulated spikes. "
    "A source that is much wider than 20 cm² looks deeper than it is."
)


def no_conclusion() -> Part:
    """Return what opens the report of intracranial or bipolar EEG, or of channels without positions."""
    text = (
        "No conclusion is drawn: that needs 8 scalp electrodes with a position and one reference. Each map "
        "has a maximum, and none of them names a focus."
    )
    return Part(findings=[Finding("no_conclusion", text, headline=True)])


def describe_conclusion(
    found: Conclusion, eeg: Selection, imager: Imager | None, spikes: Spikes | None, search: Search
) -> Part:
    """Return the findings that open the report, and the sections on the foci and on the search."""
    said = found.quality
    part, text = Part(summary={"conclusion": said}), verdict_text(said)
    if said["basis"] == "spikes" and spikes and not spikes.detected:
        text += f" {counted(len(spikes.marks), 'event')} in all had marks, which were taken at their word."
    part.findings.append(Finding("verdict", text, {"verdict": found.verdict}, headline=True))
    if not found.foci:
        part.warnings.append(
            "The maps below show only where the EEG is strongest. None of their peaks is a focus."
        )
    records, rows = {record["name"]: record for record in (*said["foci"], *said["others"])}, []
    part.section("Foci" if found.foci else "What was found")
    for index, own in enumerate(found.evidence):
        record, average = records[own.name], own.origin if isinstance(own.origin, Average) else None
        title = analysed(eeg, average) if own.basis == "selection" else _title(record)
        _state(part, record, title, with_onset=bool(own.cluster) or not eeg.unmarked)
        rows += [_row(label, r) for label, r in ((title, record), ("its onset", record.get("onset"))) if r]
        if index < found.options.pictures:
            _draw(part, eeg, imager.head if imager else None, own, title, first=index == 0)
        if spread := record.get("spread"):
            part.add(_spread(spread, title))
    if rows := [row for row in rows if row]:
        header = ("Map", "Focus", "90% region (cm²)", "Dipole", "Its fit", "Its 95% volume (cm³)", "Depth")
        part.add(Table("Each place, and a single dipole as a second opinion", header, rows), Text(_CAVEAT))
        part.method(
            "Each focus is the point of least expected error under a probability for every patch, which "
            "allows for the misfit of the map and for errors of the head model. A side is named where that "
            "and the scalp's power agree. A dipole of free orientation was fitted to the same map.",
            "The head is a template, so orientations were loosened and regions widened."
            * bool(imager and imager.head.is_template),
        )
    part.sections = [section for section in part.sections if section.items]
    describe_search(part, search)
    return part


def _title(record: Record) -> str:
    if record["basis"] == "seizure":
        return f"the {'marked' if record['reviewed'] else 'suspected'} seizure at {record['mark_s']:.0f} s"
    if record["basis"] == "rhythm":
        return f"the {record['what']} at {record['frequency_hz']:.1f} Hz"
    return f"spike cluster {record['cluster']} ({events(record)})"


def _mni(record: Record) -> str:
    return f"MNI {', '.join(str(round(value)) for value in record['mni_mm'])} mm"


def _place(record: Record) -> str:
    exact = record["position_mm"] is not None and not record["diffuse"]
    return where({"channel": "", **record}) + (f" ({_mni(record)})" if exact else "")


def _dipole_place(dipole: Record) -> str:
    deep = f"{SIDES[dipole['hemi']]} {dipole['structure']}, " * (dipole["structure"] != "cortex")
    return f"{deep}{_mni(dipole)}, {dipole['from_focus_mm']:.0f} mm from the focus"


def _row(label: str, record: Record) -> tuple[str, ...]:
    if (dipole := record.get("dipole")) is None:
        return ()
    return (
        label[0].upper() + label[1:],
        _place(record).removeprefix("in the "),
        f"{record['area_cm2']:.0f}",
        _dipole_place(dipole),
        f"{dipole['goodness_of_fit']:.0%}",
        f"{dipole['confidence_volume_cm3']:.0f}",
        _DEPTHS[dipole["depth"]],
    )


def _subject(record: Record, title: str) -> str:
    if record["basis"] == "seizure" and record["rise"] is None:
        return (
            f"There is no EEG before {title}, so its rhythm cannot be told from a normal one. The strongest "
            f"rhythm of its first seconds, at about {record['frequency_hz']:g} Hz,"
        )
    if record["basis"] == "seizure":
        return (
            f"The rhythm of {title} starts at {record['start_s']:.1f} s, at about "
            f"{record['frequency_hz']:g} Hz, with {record['rise']:.0f} times the power before. At first it"
        )
    if record.get("time") is None:
        return f"The {'peak' if record['name'].startswith('peak') else 'strongest pattern'} of {title}"
    when = "" if record["cluster"] else f", at {record['time']:.3f} s,"
    return f"The peak of {title}{when}{' with the 0.1 s on either side' * record['pooled']}"


def _state(part: Part, record: Record, title: str, *, with_onset: bool) -> None:
    """Add the finding of one thing that was found, and what should make a reader doubt it."""
    role, onset = record.get("role"), record.get("onset") if with_onset else None
    text = f"{_subject(record, title)} is {'generalised' if record['generalised'] else _place(record)}."
    if dipole := record.get("dipole"):
        text += _region(record)
        text += f" Its onset is {_place(onset)}, with {onset['area_cm2']:.0f} cm²." if onset else ""
        if lone := record["lone_channel"] or (onset and onset["lone_channel"]):
            moment = "peak" if record["lone_channel"] else "onset"
            part.warnings.append(doubt := artefact_warning(lone, f"{moment} of {title}"))
            text += f" {doubt}"
        if dipole["goodness_of_fit"] < _POOR_FIT:
            part.warnings.append(
                f"There may be several sources, or much noise, in {title}: one dipole explains only "
                f"{dipole['goodness_of_fit']:.0%} of it. The region allows for one source only."
            )
        if dipole["from_focus_mm"] > _APART_MM and not record["diffuse"]:
            part.warnings.append(
                f"For {title}, the dipole disagrees with the focus: {_dipole_place(dipole)}."
            )
    if role in ("agrees", "elsewhere"):
        how = "That agrees with the focus." if role == "agrees" else "It does not decide the verdict."
        text = f"Also found: {title}, {where(record)}. {how}"
    values = {key: record[key] for key in ("basis", "region")}
    part.findings.append(Finding(f"focus_{record['name']}", text, values, headline=True))


def _region(record: Record) -> str:
    text = f" Its 90% region has {record['area_cm2']:.0f} cm²"
    if record["diffuse"]:
        return f"{text}, and over {DIFFUSE_CM2:g} cm² no lobe is named."
    if len(record["lobes"]) > 1:
        text += "; the probability is " + joined(f"{p:.0%} for the {n}" for n, p in record["lobes"].items())
    deep = "a source in the hippocampus or amygdala"
    depth = {"either": f" This map cannot tell {deep} from a cortical one.", "deep": f" Only {deep} fits."}
    return f"{text}.{depth.get(record['dipole']['depth'], '')}"


def _spread(steps: list[Record], title: str) -> Table:
    rows = [
        (
            f"{step['time']:.1f}",
            f"{step['frequency_hz']:g}",
            "too diffuse to place" if step["diffuse"] else f"{step['side']} {step['lobe']} ({_mni(step)})",
            f"{step['area_cm2']:.0f}",
        )
        for step in steps
    ]
    header = ("From (s)", "Frequency (Hz)", "Place of the rise in power", "90% region (cm²)")
    return Table(f"The spread of {title}, 3 s at a time", header, rows)


def _draw(part: Part, eeg: Selection, head: Head | None, own: Evidence, title: str, *, first: bool) -> None:
    name, rows = f"focus-{own.name.replace('_', '-')}", eeg.has_position
    if own.basis in ("seizure", "rhythm") and rows.any():
        figure = plot_scalp(eeg.layout[rows], {"": 1e6 * own.pattern[rows]}, label="µV", signed=True)
        part.picture(
            f"{name}-pattern", figure, f"The strongest scalp pattern of {title}. Its sign is arbitrary."
        )
    if not (head and own.peak) or own.generalised:
        return
    focus, label = own.peak.focus, "Probability of the centre (%)"
    values = np.where(focus.region, 100 * focus.probability, np.nan)
    outline = {"90% region at the onset": own.onset.focus.region} if own.onset and own.cluster else None
    figure = plot_brain(head, values, label=label, top=None, outline=outline)
    part.picture(name, figure, f"The 90% region of {title}.")
    if first and not focus.diffuse:
        point = focus.position_mm
        figure = plot_slices(
            head, {"Through the focus": point}, {}, values=values, peak=point, peak_name="Focus", label=label
        )
        whose = " This is the average MRI of the template, not the patient's." * head.is_template
        part.picture(f"{name}-slices", figure, f"The same region. The patient's left is on the left.{whose}")
