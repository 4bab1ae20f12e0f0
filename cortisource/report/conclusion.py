"""The conclusion in words and pictures: each focus with its region, and the dipole beside it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cortisource._text import joined
from cortisource.clinical import Conclusion, Located
from cortisource.headmodel import Head
from cortisource.headmodel.places import SIDES
from cortisource.inverse import Imager, Sources
from cortisource.inverse.foci import DIFFUSE_CM2, LEVEL, artefact_warning
from cortisource.recording import Selection
from cortisource.report.page import Table, Text
from cortisource.report.parts import Finding, Part, analysed, counted
from cortisource.viz import plot_brain
from cortisource.viz.slices import plot_slices

_Record = Mapping[str, Any]
_POOR_FIT, _APART_MM = 0.8, 30.0
_VERDICTS = {
    "focal": "One focus was found.",
    "multifocal": "More than one focus was found.",
    "selection": "No epileptic focus is claimed: this only says where the chosen activity lies.",
    "none": "No focus was sought, since the EEG has no marks and lasts more than 10 s. That does not rule "
    "out epilepsy. Give --events, or a window by --tmin and --tmax.",
}
_LOBES = {"cingulate": "cingulate cortex", "insula": "insula", "hemisphere": "hemisphere"}
_DEPTHS = {"cortical": "cortical", "deep": "deep", "either": "cannot be told", "untested": "not tested"}
_CAVEAT = (
    "A region tells how uncertain the centre of a focus is, and not how large the focus or a resection is. "
    "It assumes that one focus made the map, and its 90% was measured on simulated foci. "
    "A source that is much wider than 20 cm² looks deeper than it is."
)


def describe_conclusion(found: Conclusion, eeg: Selection, imager: Imager, sources: Sources) -> Part:
    """Return the findings that open the report, and the section on the foci."""
    part, records = Part(summary={"conclusion": found.quality}), found.quality["foci"]
    part.findings.append(Finding("verdict", _verdict(found, sources), {"verdict": found.verdict}, True))
    if not records:
        return part
    part.section("Foci")
    what, rows = analysed(eeg, sources.plain.average if sources.plain else None), []
    onsets = {
        own.cluster: (own, r) for own, r in zip(found.foci, records, strict=True) if r["moment"] == "onset"
    }
    for own, record in zip(found.foci, records, strict=True):
        rows.append(_row(own, record))
        if own.moment != "onset":
            title = f"spike cluster {own.cluster} ({counted(own.count, 'spike')})" if own.cluster else what
            onset, earlier = onsets.get(own.cluster, (None, None))
            _state(part, record, None if eeg.unmarked else earlier, title, own.name)
            if own.cluster <= sources.options.pictures:
                _draw(part, imager.head, own, onset, title)
    header = ("Map", "Focus", "90% region (cm²)", "Dipole", "Its fit", "Its 95% volume (cm³)", "Depth")
    part.add(Table("Each focus, and a single dipole as a second opinion", header, rows), Text(_CAVEAT))
    part.method(
        "Each focus is the point of least expected error under a probability for every patch, which allows "
        "for the misfit of the map and for errors of the head model. Its side is stated at a probability of "
        "95%. A dipole of free orientation was fitted to the same map.",
        "The head is a template, so orientations were loosened and regions widened."
        * imager.head.is_template,
    )
    return part


def _verdict(found: Conclusion, sources: Sources) -> str:
    text = _VERDICTS[found.verdict]
    if placed := found.placed:
        count, marks = sum(own.count for own in placed), sources.quality["spikes"]["marks"]
        text += f" That rests on {count} of {counted(marks, 'marked event')}, taken as spikes because they "
        text += "were marked."
        if any(own.focus.side == "uncertain" for own in placed):
            text += " A generalised discharge is not ruled out: it looks like a deep focus of uncertain side."
    return text


def _mni(record: _Record) -> str:
    return f"MNI {', '.join(str(round(value)) for value in record['mni_mm'])} mm"


def _place(record: _Record) -> str:
    if record["diffuse"]:
        return "too diffuse to place"
    lobe = _LOBES.get(record["lobe"], f"{record['lobe']} lobe")
    sure = sum(p for name, p in record["lobes"].items() if name.endswith(lobe)) >= LEVEL
    at = "in the" if sure else "in or near the"
    if record["side"] == "uncertain":
        return f"{at} {lobe}, on an uncertain side ({record['left_probability']:.0%} left; {_mni(record)})"
    return f"{at} {record['side']} {lobe} ({_mni(record)})"


def _dipole_place(dipole: _Record) -> str:
    deep = f"{SIDES[dipole['hemi']]} {dipole['structure']}, " * (dipole["structure"] != "cortex")
    return f"{deep}{_mni(dipole)}, {dipole['from_focus_mm']:.0f} mm from the focus"


def _row(own: Located, record: _Record) -> tuple[str, ...]:
    dipole = record["dipole"]
    return (
        own.moment.capitalize() + f" of cluster {own.cluster}" * bool(own.cluster),
        _place(record).removeprefix("in the "),
        f"{record['area_cm2']:.0f}",
        _dipole_place(dipole),
        f"{dipole['goodness_of_fit']:.0%}",
        f"{dipole['confidence_volume_cm3']:.0f}",
        _DEPTHS[dipole["depth"]],
    )


def _state(part: Part, record: _Record, onset: _Record | None, title: str, name: str) -> None:
    """Add the finding of one average, and what should make a reader doubt it."""
    dipole = record["dipole"]
    subject = f"The strongest pattern of {title}" if record["time"] is None else f"The peak of {title}"
    subject += "" if record["time"] is None or record["cluster"] else f", at {record['time']:.3f} s,"
    pooled = " with the 0.1 s on either side" * (record["pooled"] and record["moment"] == "peak")
    text = f"{subject}{pooled} is {_place(record)}. Its 90% region has {record['area_cm2']:.0f} cm²"
    if record["diffuse"]:
        text += f", and over {DIFFUSE_CM2:g} cm² no place is named"
    elif len(record["lobes"]) > 1:
        text += "; the probability is " + joined(f"{p:.0%} for the {n}" for n, p in record["lobes"].items())
    text += "."
    if dipole["depth"] in ("either", "deep") and not record["diffuse"]:
        deep = "a source in the hippocampus or amygdala"
        text += {
            "either": f" This map cannot tell {deep} from a cortical one.",
            "deep": f" Only {deep} fits.",
        }[dipole["depth"]]
    text += f" Its onset is {_place(onset)}, with {onset['area_cm2']:.0f} cm²." if onset else ""
    for own in (record, onset):
        if own and own["lone_channel"]:
            part.warnings.append(
                doubt := artefact_warning(own["lone_channel"], f"{own['moment']} of {title}")
            )
            text += f" {doubt}"
            break
    part.findings.append(Finding(f"focus_{name}", text, {"region": record["region"]}, headline=True))
    if dipole["goodness_of_fit"] < _POOR_FIT:
        part.warnings.append(
            f"{subject} may have several sources, or much noise: one dipole explains only "
            f"{dipole['goodness_of_fit']:.0%} of it. The region allows for one source only."
        )
    if dipole["from_focus_mm"] > _APART_MM and not record["diffuse"]:
        part.warnings.append(f"For {title}, the dipole disagrees with the focus: {_dipole_place(dipole)}.")


def _draw(part: Part, head: Head, own: Located, onset: Located | None, title: str) -> None:
    focus, label = own.focus, "Probability of the centre (%)"
    values = np.where(focus.region, 100 * focus.probability, np.nan)
    outline = {"90% region at the onset": onset.focus.region} if onset and own.cluster else None
    figure = plot_brain(head, values, label=label, top=None, outline=outline)
    name = f"focus-{own.name.replace('_', '-')}"
    part.picture(name, figure, f"The 90% region of the {own.moment} of {title}.")
    if own.cluster <= 1 and not focus.diffuse:
        point = focus.position_mm
        figure = plot_slices(
            head, {"Through the focus": point}, {}, values=values, peak=point, peak_name="Focus", label=label
        )
        whose = " This is the average MRI of the template, not the patient's." * head.is_template
        part.picture(f"{name}-slices", figure, f"The same region. The patient's left is on the left.{whose}")
