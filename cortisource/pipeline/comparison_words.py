"""The sentences that open a report: where the methods point, whether they agree, and how the zones lie."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cortisource.clinical.scores import find_peak
from cortisource.pipeline.context import Finding
from cortisource.pipeline.evidence import METHODS, Evidence, Pointer
from cortisource.pipeline.words import joined
from cortisource.pipeline.zones import WORDS

_LEVEL = 0.05
_FEW_EPOCHS = 20
_LISTED = 2  # pairs of methods that disagree; more are summed up


def headlines(evidence: Evidence, tables: Mapping[str, pd.DataFrame]) -> list[Finding]:
    """Return the findings of one space. `tables` has the concordance with each of its zones."""
    findings = [*_where(evidence), *_clusters(evidence), *_unmarked(evidence), *_agreement(evidence)]
    findings += [_against(evidence, key, table.set_index("map")) for key, table in tables.items()]
    return findings


def method_name(evidence: Evidence, method: str) -> str:
    """Return what a method is called in a sentence."""
    if method != "sources":
        return METHODS[method]
    return "the spike" if "spike_peak" in (p.measure.column for p in evidence.pointers) else "the power"


def probability(p: float) -> str:
    """Return a p-value, with enough digits to tell it from 0 and from the usual level."""
    return "n/a" if np.isnan(p) else f"{p:.4f}" if p < 0.001 else f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def _subject(pointers: list[Pointer], one: str, many: str) -> str:
    """Return such as ``spike onset and spike peak point``."""
    plural = len(pointers) > 1 or pointers[0].measure.method == "cones"
    return f"{joined(pointer.title.lower() for pointer in pointers)} {many if plural else one}"


def _where(evidence: Evidence) -> list[Finding]:
    groups: list[tuple[int, list[Pointer]]] = []
    # A spike's peak has less noise than its onset, so it gives the place where the two are close.
    for pointer in sorted(evidence.pointers, key=lambda pointer: pointer.moment != "peak"):
        if not pointer.votes or (peak := pointer.peak) is None:
            continue
        for node, members in groups:
            if evidence.close(node, peak) and evidence.area(node) == evidence.area(peak):
                members.append(pointer)
                break
        else:
            groups.append((peak, [pointer]))
    the, sentences = "the " * bool(evidence.head), list[str]()
    for node, members in groups:
        members.sort(key=evidence.pointers.index)
        place = evidence.area(node) if sentences else evidence.describe(node)
        sentences.append(f"{_subject(members, 'points', 'point')} to {the}{place}")
    idle = [pointer for pointer in evidence.pointers if not pointer.votes]
    for pointers, verbs in (
        ([p for p in idle if p.peak is not None and p.chance == "at"], ("is at chance", "are at chance")),
        ([p for p in idle if p.peak is not None and p.chance != "at"], ("was not tested", "were not tested")),
        ([p for p in idle if p.peak is None], ("has no peak", "have no peak")),
    ):
        if pointers:
            one, many = (
                f"{verb}, and {does} not count" for verb, does in zip(verbs, ("does", "do"), strict=True)
            )
            sentences.append(_subject(pointers, one, many))
    for pointer in idle:
        if flagged := sum(pointer.others):
            method, verb = METHODS[pointer.measure.method], "are" if flagged > 1 else "is"
            sentences.append(
                f"for {method} that is the one map chosen beforehand: {flagged} of the {len(pointer.others)} "
                f"other maps in its section {verb} beyond chance somewhere, uncorrected for their number"
            )
    values = {
        "space": evidence.name,
        "maps": {
            p.measure.column: {"counts": p.votes, "chance": p.chance}
            | ({} if p.peak is None else evidence.locate(p.peak))
            for p in evidence.pointers
        },
    }
    return (
        [Finding("overview", " ".join(map(_sentence, sentences)), values, headline=True)] if sentences else []
    )


def _clusters(evidence: Evidence) -> list[Finding]:
    first = next((p.peak for p in evidence.pointers if p.moment == "peak"), None)
    apart = {
        n: peak for n, peak in evidence.clusters.items() if first is None or not evidence.close(first, peak)
    }
    if not apart:
        return []
    the = "the " * bool(evidence.head)
    where = joined(f"cluster {n} to {the}{evidence.area(peak)}" for n, peak in apart.items())
    text = f"Only the commonest kind of spike counts here. Others point elsewhere: {where}."
    values = {"clusters": {str(n): evidence.locate(peak) for n, peak in apart.items()}}
    return [Finding("other_spikes", text, values, headline=True)]


def _unmarked(evidence: Evidence) -> list[Finding]:
    """An averaged spike is often stored as a short continuous recording, without a mark."""
    if not evidence.head or any(pointer.moment == "peak" for pointer in evidence.pointers):
        return []
    peaks = {
        moment: find_peak(values, evidence.positions)
        for moment in ("onset", "peak")
        if not np.isnan(values := evidence.values.get(f"spike_{moment}", np.full(1, np.nan))).all()
    }
    if not peaks:
        return []
    where = joined(f"its {moment} is in the {evidence.describe(peak)}" for moment, peak in peaks.items())
    text = f"No event is marked, so the power counts. If the largest deflection is a spike, {where}."
    values_of = {moment: evidence.locate(peak) for moment, peak in peaks.items()}
    return [Finding("unmarked", text, values_of, headline=True)]


def _apart(distance: float, opposite: bool) -> str:
    if opposite:
        return "on opposite sides"
    return "at different channels" if np.isnan(distance) else f"{distance:.0f} mm apart"


def _agreement(evidence: Evidence) -> list[Finding]:
    pairs, names = evidence.pairs, [method_name(evidence, method) for method in evidence.voters]
    if not names:
        return []
    shared = "one EEG and one inverse" if evidence.head else "one EEG"
    if not pairs:
        verdict = "alone"
        text = f"No second method supports this place: nothing counts but {names[0]}."
    elif all(pair["agree"] for pair in pairs):
        verdict, furthest = "agree", max(pair["distance_mm"] for pair in pairs)
        near = f"within {furthest:.0f} mm of one another" if furthest else "in one place"
        text = (
            f"The {len(names)} methods that count agree: {joined(names)} have their maxima {near}. They "
            f"come from {shared}, so they do not confirm one another independently."
        )
    else:
        verdict = "partly" if any(pair["agree"] for pair in pairs) else "disagree"
        text = _disagreement(evidence, shared)
    for pointer in evidence.voters.get("coherence", []) if verdict != "agree" else []:
        few = f", and rests on only {pointer.epochs} epochs" * ((pointer.epochs or np.inf) < _FEW_EPOCHS)
        text += f" The coherence map has no test against chance{few}."
    spike = [p.peak for p in evidence.voters.get("sources", []) if p.peak is not None]
    if len(spike) == 2 and not evidence.close(*spike):
        apart = _apart(evidence.distance(*spike), evidence.opposite(*spike))
        text += f" The spike's own onset and peak are {apart}: it spreads, or its onset is noisy."
        text += " The nearer of the two was held against each other method." * bool(pairs)
    return [Finding("agreement", text, {"verdict": verdict, "pairs": pairs}, headline=True)]


def _disagreement(evidence: Evidence, shared: str) -> str:
    def both(pair: Mapping[str, Any]) -> str:
        return joined(method_name(evidence, method) for method in pair["methods"])

    agreeing, differing = ([pair for pair in evidence.pairs if pair["agree"] is one] for one in (True, False))
    if len(differing) <= _LISTED:
        how = "; ".join(f"{both(p)} are {_apart(p['distance_mm'], p['opposite_sides'])}" for p in differing)
    else:
        furthest = np.fmax.reduce([pair["distance_mm"] for pair in differing])
        how = f"their maxima are {'up to ' * bool(np.isfinite(furthest))}{_apart(furthest, False)}"
        how += ", and on both sides" * any(pair["opposite_sides"] for pair in differing)
    rest = f" These agree, though they come from {shared}: {'; '.join(map(both, agreeing))}." * bool(agreeing)
    return f"The methods disagree: {how}.{rest}"


def _against(evidence: Evidence, key: str, table: pd.DataFrame) -> Finding:
    zone, word = evidence.zones[key], WORDS[key]
    voters = [pointer for pointers in evidence.voters.values() for pointer in pointers]
    if not voters:
        return Finding(key, f"No map that counts can be held against the {word}.", headline=True)
    further = {n: table.loc[f"spike_peak_{n}", "distance_mm"] for n in evidence.clusters}
    table = table.loc[[pointer.measure.column for pointer in voters]]
    lobes = pd.Series(map(evidence.area, np.flatnonzero(zone.inside).tolist())).value_counts(normalize=True)
    where = f" ({'mostly ' * bool(lobes.iloc[0] < 0.9)}{lobes.index[0]})"
    text = f"Against the {word}{where * bool(evidence.head and lobes.iloc[0] > 0.5)}: {_lie(voters, table)}."
    p = table["p_corrected"]
    if passed := [pointer for pointer in voters if p[pointer.measure.column] <= _LEVEL]:
        maps = "Each of these maps is" if len(passed) == len(voters) > 1 else _subject(passed, "is", "are")
        worst = f"p {'≤' if len(passed) > 1 else '='} {probability(p[p <= _LEVEL].max())}"
        text += " " + _sentence(f"{maps} higher there than chance would allow (corrected {worst})")
    elif p.notna().any():
        maps, sign = ("None of these maps is", "≥") if len(voters) > 1 else ("That map is no", "=")
        text += f" {maps} higher there than chance would allow (corrected p {sign} {probability(p.min())})."
    if outside := [str(n) for n, distance in further.items() if distance != 0]:
        many = len(outside) > 1
        text += f" Spike cluster{'s' * many} {joined(outside)} peak{'s' * (not many)} outside it."
    regions = {
        pointer.moment: float(zone.inside[region].mean())
        for pointer in voters
        if (region := np.asarray(evidence.columns.get(f"peak_region_{pointer.moment}", 0)) > 0).any()
    }
    if regions:
        (first, share), *others = regions.items()
        subject = "maximum" if first == "power" else first
        holder = f"patches that stand for the {word} hold" if zone.by_proxy else f"{word} holds"
        text += f" The {holder} {share:.0%} of the region in which the {subject} stays"
        text += "".join(f", and {share:.0%} of the {moment}'s" for moment, share in others) + "."
    return Finding(key, text, {"space": evidence.name, "region_inside": regions}, headline=True)


def _lie(voters: list[Pointer], table: pd.DataFrame) -> str:
    """Say which maxima are inside the zone, which outside, and which on the other side."""
    distance = table["distance_mm"].to_numpy()
    across = (table["same_side"] == 0).fillna(False).to_numpy(bool)
    parts = []
    for chosen, place in (
        (distance == 0, "inside it"),
        ((distance != 0) & ~across, "outside it"),
        ((distance != 0) & across, "outside it, on the other side"),
    ):
        if members := [pointer for pointer, member in zip(voters, chosen, strict=True) if member]:
            known = np.maximum(distance[chosen], 1)
            ends = dict.fromkeys(f"{end:.0f}" for end in (known.min(), known.max()))
            far = f"{' to '.join(ends)} mm " * bool(np.all(distance[chosen] > 0))
            parts.append(f"{_subject(members, 'lies', 'lie')} {far}{place}")
    return "; ".join(parts)
