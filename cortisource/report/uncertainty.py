"""The report on the stability of the maxima."""

from collections.abc import Sequence
from itertools import groupby

from cortisource._text import joined
from cortisource.inverse import Imager, Uncertainty
from cortisource.inverse.resampling import MIN_ITEMS
from cortisource.inverse.uncertainty import Maximum
from cortisource.maps import REGION, of_cluster
from cortisource.report.page import Table, Text
from cortisource.report.parts import Finding, Part, place
from cortisource.viz.agreement import plot_agreement

_MOMENTS = {"onset": "at the onset", "peak": "at the peak", "power": "of the source power"}
_RESAMPLED = {"": "", "noise": "noise like that of the baseline is added"}
_UNSTABLE_MM = 30.0
_CAVEAT = (
    "This is repeatability, not accuracy. An error that all repeats share, such as the inverse's own bias or "
    "a wrong cortex, does not show, so the true source can lie outside the region."
)


def describe_uncertainty(found: Uncertainty, imager: Imager, shift: float, vary: Sequence[str]) -> Part:
    """Return the regions in which the maxima stay. `shift` is the turn of the cap in mm."""
    if not found.maxima:
        text = (
            f"How stable the maximum is cannot be told: there are fewer than {MIN_ITEMS} spikes, trials or "
            "stretches to resample, and no baseline. --vary skull,electrodes shows the head model's part."
        )
        return Part(findings=[Finding("stability", text)])
    part, level, skull, cap = Part(), f"{100 * found.options.level:g}%", "skull" in vary, "electrodes" in vary
    sizes = part.quality["uncertainty"] = {
        m.name: found.quality[m.name]
        | {"moved_mm": {"As in this report": 0.0} | {k: round(v, 1) for k, v in m.moved.items()}}
        for m in found.maxima
    }
    varied = [
        "the skull's conductivity is halved or doubled" * skull,
        f"the cap is turned by {shift:g} mm" * cap,
    ]
    clusters = [list(own) for _, own in groupby(found.maxima, lambda maximum: maximum.cluster)]
    for maxima in clusters:
        _state(part, maxima, varied, level)
    part.section("Uncertainty")
    regions = {_title(m): found.patch_maps[REGION + m.name] > 0 for m in clusters[0]}
    caption = f"The patches that hold the maximum in at least {level} of the repeats under every model."
    part.picture("uncertainty", plot_agreement(imager.head, regions, {}), caption)
    rows = []
    for maximum, size in zip(found.maxima, sizes.values(), strict=True):
        numbers = f"{size['radius_mm']:.0f}", f"{size['area_cm2']:.0f}", f"{size['other_side']:.0%}"
        rows.append((_title(maximum), place(imager.head, size["patch"]), *numbers))
    header = ("Maximum", "Place", "Stays within (mm)", "Region (cm²)", "On the other side")
    part.add(Table(f"The region in which each maximum stays in {level} of the repeats", header, rows))
    if moves := [(name, *(f"{m.moved[name]:.0f}" for m in found.maxima)) for name in found.maxima[0].moved]:
        titles = ("Model", *(f"{_title(m)} (mm)" for m in found.maxima))
        part.add(Table("How far each variation alone moves the maximum", titles, moves))
    part.add(Text(_CAVEAT))
    also = joined(["the skull's conductivity halved and doubled" * skull, "the cap turned" * cap])
    part.method(
        f"The region of each maximum holds it in at least {level} of the repeats ({found.options.repeats}, "
        f"where the data could be resampled){f', also with {also}' * bool(also)}. It shows repeatability, "
        "not accuracy."
    )
    return part


def _title(maximum: Maximum) -> str:
    return maximum.moment.capitalize() + f" of cluster {maximum.cluster}" * (maximum.cluster > 1)


def _state(part: Part, maxima: Sequence[Maximum], varied: Sequence[str], level: str) -> None:
    """Add the finding of one cluster, and a warning where its maximum does not stay."""
    cluster, (kind, count), clauses = maxima[0].cluster, maxima[0].varied, []
    sizes = {maximum.moment: part.quality["uncertainty"][maximum.name] for maximum in maxima}
    for moment, size in reversed(sizes.items()):
        subject = f"the maximum {_MOMENTS[moment]}" + f" of spike cluster {cluster}" * (cluster > 1)
        radius, both = size["radius_mm"], size["both_sides"]
        if both or radius > _UNSTABLE_MM:
            moves = f"{subject} moves by up to {radius:.0f} mm"
            side = f", and to the other side in {size['other_side']:.0%} of the repeats"
            part.warnings.append(f"The place is uncertain: {moves}{side * both}.")
            clauses.append(moves + ", also to the other side" * both)
        else:
            clauses.append(f"{subject} stays " + (f"within {radius:.0f} mm" if radius else "on one patch"))
    items = f"{count} stretches of the EEG" if kind == "stretches" else f"the {count} {kind}"
    how = _RESAMPLED.get(kind, f"{items} are resampled")
    unsampled = "The data could not be resampled, so their noise is left out. That"
    covers = f"That covers {level} of the repeats. It" if how else unsampled
    text = f"When {joined([how, *varied])}, {', and '.join(clauses)}. {covers} is repeatability: "
    text += "the true source can lie further off."
    part.findings.append(Finding(of_cluster("stability", cluster), text, sizes))
