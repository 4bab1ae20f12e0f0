"""The measures against closed forms and SciPy, and the null's rate of false positives."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import mannwhitneyu
from toy_head import toy_head, upright

from cortisource.clinical import Zone, concordance
from cortisource.clinical.contacts import among_channels
from cortisource.clinical.networks import mirror_region, zone_coherence
from cortisource.clinical.scores import relocations

LINE = np.c_[10.0 * np.arange(100), np.zeros((100, 2))]
ZONE = among_channels(np.arange(100) < 10, LINE, np.full(100, ""), "")


def on_the_toy(inside, parcel=None):
    patches = toy_head().patches
    return Zone(
        inside=inside, distance=1.0 - inside, positions=patches.position, side=patches.hemi, parcel=parcel
    )


def test_the_measures_have_their_closed_forms():
    values = np.zeros(100)
    values[[8, 9, 12, 13, 49]] = 1, 2, 5, 3, 1
    row = concordance({"a": values}, ZONE, amplitudes=["a"]).loc["a"]
    assert (row["peak"], row["distance_mm"], row["top_inside"]) == (12, 30, 0.4)
    assert row["dispersion_mm"] == pytest.approx(np.sqrt((25 * 30**2 + 9 * 40**2 + 400**2) / 40))
    assert concordance({"a": values + 7}, ZONE).loc["a", "dispersion_mm"] == pytest.approx(
        row["dispersion_mm"]
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_auc_is_mann_and_whitneys_with_ties_and_missing_values(seed):
    random = np.random.default_rng(seed)
    values = np.where(random.random(100) < 0.2, np.nan, random.integers(6, size=100))
    inside, outside = (part[~np.isnan(part)] for part in (values[:10], values[10:]))
    expected = mannwhitneyu(inside, outside).statistic / (len(inside) * len(outside))
    assert concordance({"a": values}, ZONE).loc["a", "auc"] == pytest.approx(expected)


def test_ties_favour_neither_the_zone_nor_the_first_node():
    row = concordance({"a": (np.arange(100) < 41).astype(float)}, ZONE).loc["a"]
    assert (row["peak"], row["distance_mm"]) == (20, 110)
    assert row["top_inside"] == pytest.approx(10 / 41)


def test_a_flat_or_missing_map_has_no_result_and_does_not_count_in_the_correction():
    maps = {
        "flat": np.full(100, 0.3) + 1e-16 * np.arange(100),
        "none": np.full(100, np.nan),
        "a": -LINE[:, 0],
    }
    table = concordance(maps, ZONE)
    assert table.loc[["flat", "none"]].isna().all(axis=None)
    # The zones around the first five or six nodes are the zone itself.
    assert table.loc["a", "p"] == table.loc["a", "p_corrected"] == pytest.approx(6.5 / 101, abs=0.6 / 101)


def test_smooth_maps_pass_at_the_stated_rate_where_a_permutation_passes_far_more():
    random, positions = np.random.default_rng(0), toy_head().patches.position
    distance, tables, plain = cdist(positions, positions), [], []
    for centre in random.integers(len(positions), size=60):
        zone = on_the_toy(
            (distance[centre] < 25) & (toy_head().patches.hemi == toy_head().patches.hemi[centre])
        )
        maps = random.standard_normal((20, len(positions))) @ np.exp(-0.5 * (distance / 20) ** 2)
        tables.append(concordance(dict(zip("abcdefghijklmnopqrst", maps, strict=True)), zone))
        plain += list(
            mannwhitneyu(maps[:, zone.inside], maps[:, ~zone.inside], alternative="greater", axis=1)[1]
        )
    assert 0.025 < np.mean([table["p"] <= 0.05 for table in tables]) < 0.07
    assert np.mean([(table["p_corrected"] <= 0.05).any() for table in tables]) < 0.12
    assert np.mean(np.array(plain) <= 0.05) > 0.25
    assert concordance({"a": -distance[centre]}, zone).loc["a", "p"] < 0.02


def test_a_map_by_areas_is_held_against_other_whole_areas():
    patches = toy_head().patches
    parcel = patches.brodmann * np.where(patches.hemi == "lh", -1, 1)
    # Of eight areas the zone is the highest, which one in eight would be.
    p = concordance({"a": (parcel == 21) + 0.01 * parcel}, on_the_toy(parcel == 21, parcel)).loc["a", "p"]
    assert p == pytest.approx((1 + np.sum(parcel == 21)) / (1 + len(parcel)))


def test_a_hemisphere_has_only_one_other_place():
    left = toy_head().patches.hemi == "lh"
    assert concordance({"a": left + 0.0}, on_the_toy(left)).loc["a", "p"] == pytest.approx(0.5, abs=0.01)


def test_coherence_is_averaged_within_outside_and_in_the_mirror_image():
    x, y, _ = (symmetric := upright(toy_head().patches.position)).T
    zone = on_the_toy((x < 0) & (y > 50))
    mirror = mirror_region(zone, symmetric)
    assert mirror[(x > 0) & (y > 57)].all()
    assert not mirror[(x < 0) | (y < 43)].any()
    floor = np.where(np.eye(len(x)), np.nan, 0.2)
    matrix = floor + 0.5 * np.outer(zone.inside, zone.inside) + 0.1 * np.outer(mirror, mirror)
    found = zone_coherence(matrix, floor, zone.inside, mirror, relocations(zone))
    n, rest = mirror.sum(), (~zone.inside).sum()
    expected = {
        "within": 0.7,
        "mirror": 0.3,
        "between": 0.2,
        "outside": 0.2 + 0.1 * n * (n - 1) / (rest * (rest - 1)),
    }
    assert {key: found[key] for key in expected} == pytest.approx(expected)
    assert found["within_floor"] == pytest.approx(0.2)
    assert found["p"] < 0.02
    assert zone_coherence(matrix, matrix, zone.inside, mirror, relocations(zone))["p"] == 1
