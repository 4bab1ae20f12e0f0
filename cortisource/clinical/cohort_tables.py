"""From the tables of many runs to one value for each patient, and the tests of those across the cohort."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from cortisource._brief import Brief
from cortisource.clinical.cohort import FEWEST_PATIENTS, holm, main_class, outcome_accuracy, paired_test
from cortisource.maps import INTERVALS, ZONE_COLUMNS

HeadKind = Literal["own", "template", "none"]
INSIDE, PEAK = "inside against outside", "peak inside against outside"
WITHIN, MIRROR = "within against outside", "within against mirror"
EXCESS = "within against outside, above the floor"
TEST_KEYS = ["zone", "space", "contrast", "map"]
_KEYS = ["zone", "space", "method"]
_SCORES = ["distance_mm", "top_inside", "auc", "dispersion_mm"]
_SHARES = ["same_side", "same_lobe"]
_PAIR = ["patient", *TEST_KEYS, "method", "primary", "inside", "outside", "head"]


@dataclass(frozen=True)
class CohortTables(Brief):
    """The cohort's results. The last column of each table is the kind of ``head``; kinds are never pooled.

    Attributes
    ----------
    maps
        Every row of every recording's concordance.
    patients
        A row for each patient, zone, space and method, from the primary maps.
    pairs
        Each patient's two values for each of the `tests`.
    """

    concordant_mm: float
    maps: pd.DataFrame
    patients: pd.DataFrame
    pairs: pd.DataFrame
    tests: pd.DataFrame
    outcomes: pd.DataFrame


class RunScores(NamedTuple):
    """What one recording adds to a cohort. Make it with `score_run`."""

    maps: pd.DataFrame
    pairs: list[tuple[Any, ...]]
    head: HeadKind = "own"


def compare_patients(
    runs: Mapping[tuple[str, str], RunScores], engel: Mapping[str, str | None], concordant_mm: float = 10.0
) -> CohortTables:
    """Give each patient one value for each measure, and test those across the cohort.

    Parameters
    ----------
    runs
        By patient and recording.
    engel
        Each patient's Engel class, such as ``"IA"``, or None.
    concordant_mm
        How near to a zone the peak of a concordant map lies.

    Returns
    -------
    CohortTables
        The concordance, the paired tests, and sensitivity and specificity against the outcome.
    """
    tables = [
        run.maps.assign(patient=patient, recording=name, head=run.head)
        for (patient, name), run in runs.items()
    ]
    rows = [(patient, *row, run.head) for (patient, _), run in runs.items() for row in run.pairs]
    columns = [
        "patient",
        "recording",
        *_KEYS,
        "map",
        *_SCORES,
        *_SHARES,
        "p",
        "p_corrected",
        "primary",
        "head",
    ]
    maps = pd.concat(tables, ignore_index=True)[columns] if tables else pd.DataFrame(columns=columns)
    pairs = (
        pd.DataFrame(rows, columns=_PAIR)
        .dropna()
        .groupby(["patient", *TEST_KEYS, "method", "head"], sort=False, as_index=False)
        .agg({"primary": "any", "inside": "mean", "outside": "mean"})
    )[_PAIR]
    patients = _by_patient(maps, engel, concordant_mm)
    return CohortTables(concordant_mm, maps, patients, pairs, _tests(pairs), _outcomes(patients))


def score_run(
    scores: pd.DataFrame,
    maps: Mapping[str, pd.DataFrame],
    coherence: pd.DataFrame,
    intracranial: bool = False,
    head: HeadKind = "own",
) -> RunScores:
    """Find the values inside and outside the zones of one recording.

    Parameters
    ----------
    scores, coherence
        The ``concordance`` and ``coherence`` tables of its `Comparison`. The second may be empty.
    maps
        Its map tables, by ``"patches"`` and ``"channels"``.
    intracranial
        Its channels are contacts, whose values are not averaged with those from the scalp.
    head
        Whether it was analysed on the patient's own head, on the template, or without one.

    Returns
    -------
    RunScores
        For `compare_patients`.
    """
    # A spike has two primary maps. The first is its onset.
    chosen = scores["primary"] == 1
    scores = scores.assign(primary=chosen & ~scores.assign(primary=chosen).duplicated([*_KEYS, "primary"]))
    spaces = {"channels": "contacts"} if intracranial else {}
    rows = (*_map_pairs(maps, scores), *_coherence_pairs(coherence))
    pairs = [(zone, spaces.get(space, space), *rest) for zone, space, *rest in rows]
    return RunScores(scores.assign(space=scores["space"].replace(spaces)), pairs, head)


def _map_pairs(tables: Mapping[str, pd.DataFrame], scores: pd.DataFrame) -> Iterator[tuple[Any, ...]]:
    for (zone, space), group in scores.dropna(subset="auc").groupby(["zone", "space"], sort=False):
        maps = tables[space]
        member = maps[ZONE_COLUMNS[zone]]
        for name, method, primary in zip(group["map"], group["method"], group["primary"], strict=True):
            values = maps[name]
            if method == "sources":
                # Amplitudes differ by orders of magnitude between patients and between inverses.
                values = values / values.mean()
            if method == "cones" and "cone_interior" in maps:
                values = values.where(maps["cone_interior"] == 1)  # the zeros at a rim are not low rates
            inside, outside = values[member == 1], values[member == 0].mean()
            yield zone, space, INSIDE, name, method, primary, inside.mean(), outside
            if name.startswith("cone_rate_"):
                yield zone, space, PEAK, name, method, True, inside.max(), outside


def _coherence_pairs(coherence: pd.DataFrame) -> Iterator[tuple[Any, ...]]:
    for row in coherence.itertuples():
        around_spikes = row.interval in INTERVALS
        name = f"coherence_{row.interval}_{row.band}" if around_spikes else f"coherence_{row.band}"
        primary = row.interval == "spike" or not around_spikes
        yield row.zone, row.space, WITHIN, name, "coherence", primary, row.within, row.outside
        excess = (row.within - row.within_floor, row.outside - row.outside_floor)
        yield row.zone, row.space, EXCESS, name, "coherence", primary, *excess
        yield row.zone, row.space, MIRROR, name, "coherence", primary, row.within, row.mirror


def _by_patient(maps: pd.DataFrame, engel: Mapping[str, str | None], concordant_mm: float) -> pd.DataFrame:
    primary = maps[maps["primary"].astype(bool)].astype(dict.fromkeys([*_SCORES, *_SHARES], float))
    # Among contacts without positions only a hit has a distance. To leave out the misses would flatter.
    missed = primary["distance_mm"].isna() & primary["top_inside"].notna()
    primary["distance_mm"] = primary["distance_mm"].mask(missed, np.inf)
    table = primary.groupby(["patient", *_KEYS, "head"], sort=False, as_index=False).agg(
        map=("map", lambda names: ", ".join(dict.fromkeys(names))),
        recordings=("recording", "nunique"),
        **{name: (name, "median") for name in _SCORES},
        **{name: (name, "mean") for name in _SHARES},
    )
    table.insert(1, "engel", [engel[patient] for patient in table["patient"]])
    distance = table["distance_mm"].astype(float)
    concordant = (distance <= concordant_mm).astype(float).where(distance.notna())
    head = table.pop("head")
    return table.assign(distance_mm=distance.where(distance < np.inf), concordant=concordant, head=head)


def _tests(pairs: pd.DataFrame) -> pd.DataFrame:
    rows = [
        dict(zip([*TEST_KEYS, "method", "head"], key, strict=True))
        | {"primary": bool(group["primary"].any())}
        | asdict(paired_test(group["inside"], group["outside"]))
        for key, group in pairs.groupby([*TEST_KEYS, "method", "head"], sort=False)
    ]
    table = pd.DataFrame(
        rows, columns=[*TEST_KEYS, "method", "primary", *asdict(paired_test([], [])), "head"]
    )
    corrected = table.groupby(["zone", "space", "contrast", "primary", "head"])["p"].transform(holm)
    head = table.pop("head")
    return table.assign(p_holm=corrected, too_few=table["n"] < FEWEST_PATIENTS, head=head)


def _outcomes(patients: pd.DataFrame) -> pd.DataFrame:
    """Only a resection can explain an outcome, so onset zones are left out."""
    known = patients[patients["zone"] == "resection"].dropna(subset=["engel", "concordant"])
    rows = [
        {"space": space, "method": method, "head": head} | _accuracy(group["concordant"], group["engel"])
        for (space, method, head), group in known.groupby(["space", "method", "head"], sort=False)
    ]
    return pd.DataFrame(rows, columns=["space", "method", *_accuracy([], []), "head"])


def _accuracy(concordant: Iterable[float], engel: Iterable[str]) -> dict[str, Any]:
    found = outcome_accuracy(list(concordant), [main_class(text) == "I" for text in engel])
    good, poor = found.sensitivity, found.specificity
    row: dict[str, Any] = {"good": good.n, "good_concordant": good.count}
    row |= {"poor": poor.n, "poor_discordant": poor.count}
    for name, share in (("sensitivity", good), ("specificity", poor)):
        row |= {name: share.value, f"{name}_low": share.low, f"{name}_high": share.high}
    return row | {"p": found.p, "too_few": min(good.n, poor.n) < FEWEST_PATIENTS}
