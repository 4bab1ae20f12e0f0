"""The report on the places that follow or lead a focus."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cortisource.connectivity import Partners
from cortisource.connectivity.lagged import DISCHARGE_HZ
from cortisource.inverse import Imager
from cortisource.inverse.foci import LEVEL
from cortisource.maps import PARTNER_SCORE
from cortisource.recording import Selection
from cortisource.report.page import Table, Text
from cortisource.report.parts import ZONES, Finding, Part, counted
from cortisource.viz import plot_brain

_Record = Mapping[str, Any]
_LOBES = {"cingulate": "cingulate cortex", "insula": "insula", "hemisphere": "cortex"}
_HEADER = (
    *("Focus", "Partner", "90% region (cm²)", "Distance (mm)", "Lag (ms)", "Its interval (ms)"),
    *("Direction", "Size against the focus", "Corrected p"),
)
_CAVEAT = (
    "A partner is a second place that is active with the focus, but earlier or later. That does not show "
    "that one drives the other, or that the partner is epileptogenic. Places and lags assume a few compact "
    "sources: a wide wave that travels over the cortex is also described as two places."
)


def describe_partners(found: Partners, eeg: Selection, imager: Imager) -> Part:
    """Return a finding for each seed, which is a headline only where it has a partner, and their section."""
    part, options = Part(quality={"partners": found.quality}), found.options
    for name, seed in found.quality.items():
        values = {key: seed[key] for key in ("outcome", "epochs", "partners")}
        part.findings.append(Finding(f"partners_{name}", _text(seed), values, bool(seed["partners"])))
    if found.partners:
        rows = [_row(seed, own) for seed in found.quality.values() for own in seed["partners"]]
        table = Table(
            "Places that follow or lead a focus. A positive lag is later than the focus", _HEADER, rows
        )
        part.section("Lagged partners", table, Text(_CAVEAT))
        for name in dict.fromkeys(own.seed for own in found.partners):
            _draw(part, found, name, imager)
    if any(PARTNER_SCORE + name in found.patch_maps for name in found.quality):
        part.method(
            "Lagged partners were sought in the imaginary cross-spectrum between each focus and the "
            "channels, to which leakage adds nothing.",
            "Discharges were compared with the average of the others, at {:g}–{:g} Hz.".format(*DISCHARGE_HZ)
            * any(not seed["band_hz"] for seed in found.quality.values()),
            "A rhythm was analysed second by second, less the same measure in any baseline."
            * any(bool(seed["band_hz"]) for seed in found.quality.values()),
            "The largest value over all patches and lags was tested by flipping the signs of whole epochs, "
            f"at a level of {options.level:g} for all foci together, and had to reach "
            f"{options.partner_share:.0%} of the focus's amplitude and to stand out in single epochs.",
            "The focus and its partners were then separated by fitting dipoles, and timed by "
            "cross-correlation. The interval of a lag comes from resampling the epochs and the places,",
            "and held the true lag in about 90% of simulations.",
            "None of this is in Song et al. (2013).",
        )
    return part


def partners_against_zone(key: str, partners: Mapping[str, _Record]) -> Finding:
    """Return the sentence on ``quality["zones"][key]["patches"]["partners"]`` of a comparison."""

    def lies(own: _Record) -> str:
        several = sum(other["seed"] == own["seed"] for other in partners.values()) > 1
        which = f"partner {own['partner']}" if several else "the partner"
        text = f"{which} of {own['title']}" + ", which leads it," * (own["direction"] == "leads")
        if own["inside"]:
            return f"{text} lies inside it (probability {own['probability_inside']:.0%})"
        reaches = ", though its 90% region reaches it" * (own["region_distance_mm"] == 0)
        return f"{text} lies {max(own['distance_mm'], 1):.0f} mm outside it{reaches}"

    text = f"Against the {ZONES[key]}, {'; '.join(map(lies, partners.values()))}."
    return Finding(f"partners_{key}", text, {"partners": partners}, headline=True)


def _text(seed: _Record) -> str:
    title, epochs = seed["title"], counted(seed["epochs"], "second" if seed["band_hz"] else "discharge")
    if seed["outcome"] == "untested":
        why = f"its {epochs} have no waveform in common that stands out from the background"
        if seed["reason"] == "few_epochs":
            why = f"it has {epochs}, and a test needs {seed['least_epochs']}"
        return f"No lagged partner of {title} could be sought: {why}."
    if seed["outcome"] == "none":
        return f"No lagged partner of {title} was found in {epochs}. A weak or deep one would be missed."
    if seed["outcome"] == "unplaced":
        return (
            f"The field of {title} changes in time more than one source can explain ({epochs}, corrected "
            f"p = {seed['p']:.2g}), but no partner can be placed apart from the focus. It may spread locally."
        )
    text = " ".join(_sentence(seed, own) for own in seed["partners"]) + f" That rests on {epochs}"
    if seed["band_hz"] and not seed["baseline_seconds"]:
        return f"{text}, with no baseline to rule out a link of the background."
    return f"{text}."


def _sentence(seed: _Record, own: _Record) -> str:
    start = f"A partner {_place(own)}, {own['distance_mm']:.0f} mm away,"
    lag, p = f"{abs(own['lag_ms']):.0f} ms", f"corrected p = {own['p']:.2g}"
    if own["direction"] != "unknown":
        low, high = sorted((abs(own["lag_low_ms"]), abs(own["lag_high_ms"])))
        interval = f"interval {low:.0f} to {high:.0f} ms"
        return f"{start} {own['direction']} {seed['title']} by {lag} ({interval}; {p})."
    if seed["band_hz"]:
        return f"{start} is out of step with {seed['title']} ({p}). A rhythm cannot show which is first."
    return f"{start} is out of step with {seed['title']} ({p}). Which is first cannot be told."


def _place(own: _Record) -> str:
    at = "in the" if own["lobe_probability"] >= LEVEL else "in or near the"
    lobe = _LOBES.get(own["lobe"], f"{own['lobe']} lobe")
    if own["side"] == "uncertain":
        return f"{at} {lobe} of an uncertain side"
    return f"{at} {own['side']} {lobe} (MNI {', '.join(str(round(mm)) for mm in own['mni_mm'])} mm)"


def _row(seed: _Record, own: _Record) -> tuple[str, ...]:
    return (
        seed["title"],
        _place(own).removeprefix("in the "),
        *(str(round(own[key])) for key in ("area_cm2", "distance_mm")),
        str(round(own["lag_ms"])) + ", give or take half periods" * bool(seed["band_hz"]),
        f"{round(own['lag_low_ms'])} to {round(own['lag_high_ms'])}",
        own["direction"],
        f"{own['size']:.0%}",
        f"{own['p']:.2g}",
    )


def _draw(part: Part, found: Partners, name: str, imager: Imager) -> None:
    seed, position = found.quality[name], imager.head.patches.position
    foci = [own.focus for own in found.partners if own.seed == name]
    values = np.fmax.reduce([np.where(own.region, 100 * own.probability, np.nan) for own in foci])
    outline = {"Within 10 mm of the focus": np.linalg.norm(position - position[seed["patch"]], axis=1) <= 10}
    figure = plot_brain(
        imager.head, values, label="Probability of the partner (%)", top=None, outline=outline
    )
    caption = f"The 90% region of {'each' if len(foci) > 1 else 'the'} partner of {seed['title']}."
    part.picture(f"partners-{name.replace('_', '-')}", figure, caption)
