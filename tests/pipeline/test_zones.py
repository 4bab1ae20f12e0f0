"""Zones in a run: early errors, the files, and what the report's first sentences say."""

from types import SimpleNamespace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from runs import NAMES, cortisource, finding, finished, noise, table, write_raw
from small_patient import make_quick, small_head, small_recording
from toy_head import toy_head, upright

from cortisource import headmodel
from cortisource.connectivity.pair_files import read_pair_matrix
from cortisource.pipeline import load_settings
from cortisource.pipeline.comparison import compare
from cortisource.pipeline.context import Context, Result
from cortisource.pipeline.inputs import check
from cortisource.pipeline.measures import describe_maps
from cortisource.pipeline.output import Output
from cortisource.pipeline.shown_maps import leading_columns

LEFT, RIGHT = (-62, 0, 0), (62, 0, 0)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("zones")
    headmodel.write_head(small_head(), folder / "head")
    small_recording(folder / "a_raw.fif")
    grid = np.diag([2.0, 2, 2, 1])
    grid[:3, 3] = -90, -126, -72
    values = np.zeros((91, 109, 91), np.uint8)
    nib.save(nib.Nifti1Image(values, grid), folder / "empty.nii")
    values[:4, :4, -4:] = 1
    nib.save(nib.Nifti1Image(values, grid), folder / "air.nii")
    return folder


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    make_quick(monkeypatch)


def test_a_zone_is_compared_with_the_results_and_changes_none_of_them(folder, tmp_path):
    run = ("run", "--head", folder, "--eeg", folder / "a_raw.fif", "--events", "spike")
    run += ("--analyses", "sources,coherence")
    plain, out = tmp_path / "plain", tmp_path / "zoned"
    finished(*run, out=plain)
    summary = finished(*run, "--resection", "left BA 20, 21", "--onset-zone", "electrodes T3, C3", out=out)
    for name in ("patches", "channels"):
        before, after = (table(root / f"maps/{name}.tsv") for root in (plain, out))
        assert "agreement" in before
        pd.testing.assert_frame_equal(
            after.drop(columns=after.filter(like="in_").filter(regex="^in_")), before
        )
    for name in ("sources/cluster-1-lh.stc", "coherence/patches-strength.tsv"):
        assert (plain / name).read_bytes() == (out / name).read_bytes()
    assert not (plain / "comparison").exists()

    patches, maps = small_head().patches, table(out / "maps/patches.tsv")
    inside = (patches.hemi == "lh") & np.isin(patches.brodmann, (20, 21))
    assert np.array_equal(maps["in_resection"], inside)
    assert set(patches.hemi[maps["in_onset_zone"] == 1]) == {"lh"}
    assert list(table(out / "maps/channels.tsv").query("in_onset_zone == 1")["channel"]) == ["T7", "C3"]
    rows = table(out / "comparison/concordance.tsv")
    assert set(rows.query("space == 'channels'")["zone"]) == {"onset_zone"}
    primary = rows.query("primary == 1 and zone == 'resection'").set_index("map")
    assert list(primary.index) == ["spike_onset", "spike_peak", "coherence_excess"]
    peak = maps["spike_peak"].idxmax()
    nearest = np.linalg.norm(patches.position[inside] - patches.position[peak], axis=1).min()
    assert primary.loc["spike_peak", "distance_mm"] == pytest.approx(nearest, abs=0.01)
    assert primary.loc["spike_peak", "same_side"] == (patches.hemi[peak] == "lh")
    assert (rows["p_corrected"].dropna() >= rows["p"].dropna()).all()
    assert len(summary["quality"]["concordance"]) == rows["primary"].sum()
    theta = table(out / "comparison/coherence.tsv").query("zone == 'resection' and band == 'theta'")
    matrix = read_pair_matrix(out / "coherence/patches.npz", "coherence/spike/theta")
    twin = np.isin(patches.brodmann, (20, 21)) & ~inside
    found = theta.set_index("interval").loc["spike"]
    for name, nodes, slack in (("within", inside, 1e-4), ("outside", ~inside, 1e-4), ("mirror", twin, 0.03)):
        assert found[name] == pytest.approx(np.nanmean(matrix[np.ix_(nodes, nodes)]), abs=slack)
    assert "left Brodmann areas 20, 21" in (out / "report.html").read_text("utf-8")


def test_contacts_without_a_head_or_positions_make_a_zone(tmp_path):
    names = [f"LH{n}" for n in range(1, 9)]
    data = noise(names=names) * np.where(np.arange(8) == 2, 3, 1)[:, None]
    eeg = write_raw(tmp_path / "a_raw.fif", data, names=names)
    arguments = ("--eeg", eeg, "--onset-zone", "LH2-LH4", "--bads", "LH4", "--analyses", "sources")
    summary = finished("run", *arguments, out=tmp_path / "out")
    (row,) = summary["quality"]["concordance"]
    assert (row["peak"], row["distance_mm"], row["top_inside"], row["p"]) == ("LH3", 0, 1, None)
    assert "power lies inside it" in finding(summary, "onset_zone")["text"]
    assert any("not analysed: LH4" in line for line in summary["warnings"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--template", "--resection", "empty.nii"), "empty"),
        (("--template", "--resection", "air.nii"), "misses the brain"),
        (("--head", ".", "--onset-zone", "air.nii"), "misses the brain"),
        (("--head", ".", "--resection", "left BA 38"), "no patch"),
        (("--template", "--resection", "absent.nii.gz"), "no such file"),
        (("--resection", "left BA 20"), "needs a head"),
        (("--resection", "electrodes T7, X9"), "no channel X9"),
        (("--resection", ",".join(NAMES)), "every channel"),
        (("--template", "--resection", "left BA 20", "--zone-mri", "air.nii"), "no zone is a mask"),
        (("--template", "--zone-space", "mni"), "no zone was given"),
    ],
)
def test_a_bad_zone_stops_the_run_before_anything_is_written(folder, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(folder)
    outcome = cortisource("run", "--eeg", "a_raw.fif", *arguments, "--out", tmp_path / "out")
    assert (outcome.status, cause in outcome.err) == (2, True), outcome.err
    assert not (tmp_path / "out").exists()


def blob(centre):
    return np.exp(-np.linalg.norm(upright(toy_head().patches.position) - centre, axis=1) / 20)


def marker(method, column, values, threshold, **others):
    """Return the result of an analysis whose z-scores were held against this threshold."""
    test = {"z": threshold, "flagged": int(np.sum(values > threshold))}
    maps = {column: values, f"z_{column}": values, **others}
    return {method: Result(patch_maps=maps, quality={method: {"thresholds": {"patches": {column: test}}}})}


@pytest.fixture
def overview(folder, tmp_path):
    """Compares made-up maps beside a left spike, on the toy head. Returns the sentences and the result."""

    def compared(results, onset=LEFT, events="spike", **flags):
        settings = load_settings(None, eeg=folder / "a_raw.fif", events=events, template=True, **flags)
        model = SimpleNamespace(head=toy_head(), inverse=SimpleNamespace(standardised=True))
        spike = Result(patch_maps={"spike_onset": blob(onset), "spike_peak": blob(LEFT)})
        with Output(tmp_path).opened() as output:
            context = Context(
                inputs=check(settings).inputs,
                activity=None,
                model=model,
                output=output,
                progress=lambda *_: None,
            )
            result = compare(context, {"sources": spike, **results})
        return {found.name: found.text for found in result.findings if found.headline}, result

    return compared


def test_methods_that_agree_are_counted_once_each_and_not_called_independent(overview):
    said, result = overview(marker("sync", "dfa_short_gamma", 9 * blob((-60, 12, 5)), 3.0))
    assert "Spike onset, spike peak and synchrony point to the left temporal lobe" in said["overview"]
    assert "2 methods that count agree" in said["agreement"]
    assert "one inverse" in said["agreement"]
    assert result.patch_maps["agreement"].max() == result.patch_maps["agreement"][blob(LEFT).argmax()] == 2


def test_a_disagreement_is_called_one(overview):
    said, result = overview(
        marker("sync", "dfa_short_gamma", 9 * blob(RIGHT), 3.0), resection="sphere mni -55 0 0 25"
    )
    assert "disagree: the spike and synchrony are on opposite sides" in said["agreement"]
    assert "spike onset and spike peak lie inside it" in said["resection"]
    assert "outside it, on the other side" in said["resection"]
    assert result.patch_maps["agreement"].max() == 1
    assert {row["map"]: row["same_lobe"] for row in result.quality["concordance"]} == {
        "spike_onset": 1,
        "spike_peak": 1,
        "z_dfa_short_gamma": 0,
    }


@pytest.mark.parametrize(("threshold", "why"), [(20.0, "is at chance"), (np.inf, "was not tested")])
def test_a_marker_that_has_not_beaten_its_null_is_neither_a_vote_nor_a_disagreement(overview, threshold, why):
    said, result = overview(marker("sync", "dfa_short_gamma", 9 * blob(RIGHT), threshold))
    assert f"Synchrony {why}" in said["overview"]
    assert "right" not in said["overview"]
    assert "No second method" in said["agreement"]
    assert not result.patch_maps["agreement"][toy_head().patches.hemi == "rh"].any()


def test_many_places_are_summed_up_and_the_methods_that_still_agree_are_named(overview):
    results = marker("sync", "dfa_short_gamma", 9 * blob(RIGHT), 3.0)
    results |= marker("cones", "cone_rate_ripple", 9 * blob((-34, -70, 0)), 3.0)
    results["coherence"] = Result(patch_maps={"coherence_excess": blob(LEFT)})
    said, _ = overview(results)
    assert "disagree: their maxima are up to" in said["agreement"]
    assert "and on both sides. These agree" in said["agreement"]
    assert "one inverse: the spike and coherence." in said["agreement"]


def test_an_onset_far_from_the_peak_and_a_second_kind_of_spike_are_told(overview):
    said, _ = overview({"more": Result(patch_maps={"spike_peak_2": blob(RIGHT)})}, onset=(-34, 70, 0))
    assert "Spike onset points to the left frontal lobe" in said["overview"]
    assert "own onset and peak are" in said["agreement"]
    assert "cluster 2 to the right temporal lobe" in said["other_spikes"]


def test_a_second_kind_of_spike_outside_the_resection_is_told_with_the_first_inside(overview):
    maps = {"spike_peak_2": blob(LEFT), "spike_peak_3": blob(RIGHT)}
    said, _ = overview({"more": Result(patch_maps=maps)}, resection="sphere mni -55 0 0 25")
    assert "lie inside it" in said["resection"]
    assert "Spike cluster 3 peaks outside it." in said["resection"]


def test_without_marks_the_power_counts_and_the_largest_deflection_is_still_placed(overview):
    power = {"more": Result(patch_maps={"source_power": blob(RIGHT)})}
    said, _ = overview(power, onset=(-34, 70, 0), events=None)
    assert "Source power points to the right temporal lobe" in said["overview"]
    assert "its onset is in the left frontal lobe" in said["unmarked"]
    assert "its peak is in the left temporal lobe" in said["unmarked"]
    assert "unmarked" not in overview(power)[0]


def test_low_couplings_point_to_a_focus_and_the_rim_of_cones_is_left_out(overview, tmp_path):
    interior = blob(LEFT) > np.median(blob(LEFT))
    results = marker("cones", "cone_rate_ripple", blob(RIGHT) * interior, 0.0, cone_interior=1.0 * interior)
    results["sync"] = Result(patch_maps={"dfa_theta_gamma": -blob(LEFT)})
    region = np.isin(np.arange(len(interior)), [blob(LEFT).argmax(), *np.argsort(blob(RIGHT))[-3:]])
    results["uncertainty"] = Result(patch_maps={"peak_region_peak": 1 * region})
    said, _ = overview(results, resection="sphere mni -55 0 0 25")
    auc = table(tmp_path / "comparison/concordance.tsv").set_index("map")["auc"]
    assert auc["dfa_theta_gamma"] > 0.99
    assert auc["cone_rate_ripple"] < 0.45  # the zeros of the rim would lift it above 0.5
    assert "25% of the region in which the peak stays" in said["resection"]


def test_a_method_at_chance_owns_up_to_its_other_flagged_maps_which_do_not_vote(overview):
    results = marker("cones", "cone_rate_ripple", blob(RIGHT), 3.0)
    assert "other maps" not in overview(results)[0]["overview"]
    tests = results["cones"].quality["cones"]["thresholds"]
    tests["patches"]["cone_outflow_ripple"] = {"z": 3.0, "flagged": 0}
    tests["channels"] = {"cone_outflow_ripple": {"z": 3.0, "flagged": 1}}
    said, _ = overview(results)
    assert "Phase cones are at chance" in said["overview"]
    assert "1 of the 2 other maps in its section is beyond chance" in said["overview"]
    assert "No second method" in said["agreement"]


def test_the_brain_opens_on_a_map_that_counts():
    maps = {"z_dfa_short_gamma": {"counts": False}, "z_cone_rate_ripple": {"counts": True}}
    assert leading_columns([{"name": "overview", "maps": maps}])[0] == "z_cone_rate_ripple"


def test_the_coupling_of_any_band_points_by_its_low_values_and_a_band_named_like_one_by_its_high():
    signs = {"dfa_delta_gamma": -1, "z_dfa_short_delta_gamma": -1, "dfa_short_gamma": 1, "dfa_high_gamma": 1}
    signs |= dict.fromkeys(("si_delta", "si_gamma", "si_high_gamma", "dfa_short_high_gamma"), 1)
    assert {measure.column: measure.sign for measure in describe_maps(signs, "")} == signs


def test_a_zone_without_sources_is_not_said_to_hold_the_patches_that_stand_for_it(overview):
    everywhere = Result(patch_maps={"peak_region_peak": np.ones(len(blob(LEFT)))})
    said, _ = overview({"uncertainty": everywhere}, resection="sphere mni -34 0 0 8")
    assert "mm outside it" in said["resection"]
    assert "The patches that stand for the resection hold" in said["resection"]


def test_chance_is_claimed_only_for_the_maps_that_the_sentence_names(overview, tmp_path):
    said, _ = overview(marker("sync", "dfa_short_gamma", blob(RIGHT), 3.0), resection="sphere mni 55 0 0 25")
    rows = table(tmp_path / "comparison/concordance.tsv").set_index("map")
    assert rows.loc["z_dfa_short_gamma", "p_corrected"] < 0.05
    assert "None of these maps is higher" in said["resection"]
