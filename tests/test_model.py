"""SourceModel gives what the command line gives, whatever the order of the channels."""

from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
from release import scenes
from runs import NAMES, finished, noise, shuffled
from small_patient import make_quick, small_head, small_recording

import cortisource as cs

pytestmark = pytest.mark.filterwarnings("ignore:No electrode positions")


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    """A Raw with six spikes, its fitted model, and the command line's run on it."""
    folder = tmp_path_factory.mktemp("model")
    with pytest.MonkeyPatch.context() as patch, mne.use_log_level("error"):
        make_quick(patch)
        cs.headmodel.write_head(small_head(), folder / "head")
        raw = mne.io.read_raw(small_recording(folder / "a_raw.fif"), preload=True)
        given = ("--head", folder / "head", "--eeg", folder / "a_raw.fif", "--events", "spike")
        finished(
            "run", *given, "--resection", "left BA 20", "--analyses", "sources,coherence", out=folder / "out"
        )
        yield (
            raw,
            cs.SourceModel(folder / "head", raw.info).fit(raw, events="spike"),
            cs.read_run(folder / "out"),
        )


def assert_close(found, expected, share=1e-5):
    np.testing.assert_allclose(found, expected, rtol=0, atol=share * np.nanmax(np.abs(expected)))


def test_every_map_is_that_of_the_command_line(scene):
    _, fitted, run = scene
    results = (
        fitted.sources(),
        fitted.coherence(),
        fitted.uncertainty(),
        fitted.conclusion(),
        fitted.partners(),
    )
    results += (fitted.compare(*results, resection="left BA 20"),)
    table = pd.concat([result.to_data_frame() for result in results], axis=1)
    assert list(table) == list(run.maps)[1:]
    for column in table:
        assert_close(table[column], run.maps[column], 1e-4)
    channels = results[1].to_data_frame("channels")
    assert list(channels.index) == NAMES
    assert ("spike_peak" in results[0], "spike_peak" in results[1]) == (True, False)
    assert_close(channels["coherence_spike_theta"], run.channel_maps["coherence_spike_theta"])
    stored = pd.read_csv(run.folder / "comparison/coherence.tsv", sep="\t")
    assert_close(results[-1].tables["coherence"]["within"], stored["within"], 0.01)  # the file has 8 bits
    assert results[0].to_data_frame().attrs["units"]["source_power"] == "(A·m)²"
    assert results[0].to_data_frame("channels").attrs["units"]["spike_peak"] == "V"


def test_the_markers_at_the_sensors_are_those_of_the_command_line(tmp_path):
    with scenes.workspace(tmp_path), mne.use_log_level("error"):
        (tmp_path / "a.toml").write_text(
            "[sync]\nsurrogates = 2\n[cones]\nsurrogates = 2\nrate = 128\nbands = {g = [30, 45]}"
        )
        files = ("--eeg", "night_raw.fif", "--electrodes", "electrodes.tsv", "--seizures", "seizures.tsv")
        finished("run", "a.toml", *files, "--analyses", "sync,cones,states", out=tmp_path / "sensors")
        raw = shuffled(mne.io.read_raw("night_raw.fif", preload=True), 0)
        model = cs.SourceModel(None, mne.io.read_raw("night_raw.fif").info, electrodes="electrodes.tsv")
        fitted = model.fit(raw, seizures=tmp_path / "seizures.tsv")
    results = (
        fitted.synchronisation(surrogates=2),
        fitted.cones(surrogates=2, rate=128, bands={"g": (30, 45)}),
        fitted.states(),
    )
    stored = cs.read_run(tmp_path / "sensors").maps.set_index("channel").drop(columns="agreement")
    table = pd.concat([result.to_data_frame() for result in results], axis=1)
    pd.testing.assert_frame_equal(table, stored, rtol=1e-6, check_dtype=False, check_index_type=False)


@pytest.mark.parametrize("seed", range(3))
def test_the_order_the_reference_and_other_channels_change_nothing(scene, seed):
    raw, fitted, _ = scene
    other = mne.io.RawArray(
        noise(24, names="ab", seed=9), mne.create_info(["MEG 1", "EOG"], 200, ["mag", "eog"])
    )
    mixed = shuffled(
        raw.copy().set_eeg_reference(["O1", "Fz"]).add_channels([other], force_update_info=True), seed
    )
    expected = fitted.apply(raw, tmax=4).data
    assert_close(fitted.apply(mixed, tmax=4).data, expected, 1e-9)
    again = cs.SourceModel(fitted.head, shuffled(mixed, seed + 10).info).fit(
        mixed, events=np.arange(3.0, 21, 3)
    )
    assert_close(again.apply(raw, tmax=4).data, expected, 1e-4)


def test_the_mean_of_the_epochs_estimates_is_that_of_their_average_and_is_the_kernel_applied(scene):
    raw, fitted, _ = scene
    epochs = mne.Epochs(raw, tmin=-0.3, tmax=0.3, baseline=None)
    each, evoked = fitted.apply(epochs), epochs.average()
    average = fitted.apply(evoked)
    assert (len(each), average.tmin, average.subject) == (6, pytest.approx(-0.3), "cortisource")
    assert_close(np.mean([estimate.data for estimate in each], axis=0), average.data)
    assert_close(average.data, fitted.imager.inverse.kernel @ evoked.apply_baseline((None, -0.1)).data)


def test_locate_gives_the_focus_of_a_raw_its_epochs_and_their_average_in_any_order(scene):
    raw, fitted, run = scene
    epochs = mne.Epochs(
        raw, mne.events_from_annotations(raw)[0], tmin=-0.5, tmax=0.5, baseline=None, preload=True
    )
    stored, focus = run.summary["conclusion"]["foci"][0], fitted.locate(raw)
    assert focus.patch == stored["patch"]
    assert focus.position_mm.shape == (3,)
    assert (focus.region.dtype, focus.probability.sum()) == (bool, pytest.approx(1))
    for inst in (epochs, epochs.average()):
        assert fitted.locate(shuffled(inst, 0)).patch == fitted.locate(inst, time=0).patch == focus.patch
    alone = fitted.locate(raw, events=None, tmin=6, tmax=6.001)
    assert_close(fitted.locate(shuffled(raw, 1), time=6).probability, alone.probability)
    assert fitted.dipole().hemi == stored["dipole"]["hemi"]


def test_the_forward_is_solved_once_and_has_the_gain_of_the_fit(scene):
    model = scene[1].model
    gain = mne.convert_forward_solution(model.forward, force_fixed=True, use_cps=False)["sol"]["data"]
    assert model.forward is model.forward
    assert_close(gain, scene[1].imager.gain)


def test_the_patch_matrix_is_the_coherence_of_the_source_waveforms(scene):
    raw, fitted, _ = scene
    found = fitted.coherence(tests="none", bands={"alpha": (8, 12)})
    data = fitted.imager.inverse.kernel @ raw.get_data()
    epochs = np.array([data[:, at - 100 : at + 100] for at in range(600, 4000, 600)])
    expected = cs.connectivity.coherence(epochs, 200, bands=[(8, 12)])[0] + np.diag(np.full(80, np.nan))
    assert_close(found.matrix("alpha", "patches"), expected)
    assert list(found.matrix("alpha").index[:2]) == ["R4", "R6"]


def test_changing_the_raw_after_the_fit_changes_no_result(scene):
    raw = scene[0].copy()
    fitted = scene[1].model.fit(raw, events="spike")
    raw.reorder_channels(NAMES[::-1]).crop(2)
    assert_close(fitted.sources()["spike_peak"], scene[2].maps["spike_peak"], 1e-4)


def with_bads(raw, *names):
    raw.info["bads"] = list(names)
    return raw


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda f, raw: f.apply(raw.drop_channels(["T7", "O2"])), "lacks the EEG channels T7, O2"),
        (lambda f, raw: f.model.fit(raw.drop_channels("T7")), "lacks the EEG channels T7"),
        (lambda f, raw: f.coherence(raw.drop_channels("T7")), "lacks the EEG channels T7"),
        (lambda f, raw: f.apply(with_bads(raw, "C3")), "uses C3, which it has as bad"),
        (lambda f, raw: f.apply(raw.get_data()), "Raw, Epochs or Evoked"),
        (lambda f, raw: f.model.fit(raw, invers="mn"), "nearest spelling is 'inverse'"),
        (lambda f, raw: f.model.fit(raw, snr=-1), "snr: it is -1"),
        (lambda f, raw: f.model.fit(raw, inverse="eloreta", depth=0.5), "own depth weights"),
        (lambda f, raw: f.model.fit(raw, events=[[600, 0, 1]]), "not a list of times"),
        (lambda f, raw: f.model.fit(raw, events=[600, 1200]), "no event has good EEG"),
        (lambda f, raw: f.model.fit(raw.crop(1), events=raw.annotations.onset), "Subtract raw.first_time"),
        (lambda f, raw: f.compare(f.sources()["spike_peak"]), "no result on these channels"),
        (lambda f, raw: f.compare(replace(f.sources(), patch_maps={"a": np.ones(7)})), "and patches"),
        (lambda f, raw: f.compare(resection="sphere 0 0 0 20", zone_space="MNI"), "'patient' or 'mni'"),
        (lambda f, raw: f.compare(resection=np.ones(80, bool)), "no description of a zone"),
        (lambda f, raw: cs.SourceModel(f.head, raw.info, electrodes=mne.channels.DigMontage()), "DigMontage"),
        (lambda f, raw: f.locate(raw, time=600), "outside the EEG"),
        (lambda f, raw: f.locate(raw, tim=6), "no such option"),
        (lambda f, raw: f.cones(), "cannot support cones"),
        (lambda f, raw: f.states(), "no mark is named as the onset"),
        (lambda f, raw: f.coherence(patches=False, tests="none").matrix("thetta"), "spelling is 'theta'"),
        (lambda f, raw: cs.SourceModel(None, raw.info).fit(raw).apply(raw), "has none"),
        (lambda f, raw: cs.SourceModel(f.head, raw), "Give an mne.Info"),
    ],
)
def test_bad_input_gets_an_error_that_names_it(scene, call, words):
    with pytest.raises(cs.InputError, match=words):
        call(scene[1], scene[0].copy())


def projected(raw):
    return raw.add_proj(mne.compute_proj_raw(raw, n_eeg=1)).apply_proj()


def with_a_hole(raw):
    epochs = mne.make_fixed_length_epochs(raw, 2, preload=True)
    epochs.get_data(copy=False)[1, :, 5] = np.nan
    return epochs


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda f, raw: f.apply(projected(raw), tmax=1), "1 SSP projections"),
        (lambda f, raw: f.sources(projected(raw), events="spike"), "1 SSP projections"),
        (lambda f, raw: f.apply(with_a_hole(raw)), "1 epochs with missing values"),
        (lambda f, raw: f.apply(raw, tmin=20, tmax=300), "runs only from"),
        (lambda f, raw: f.sources(tmax=300), "runs only from"),
        (lambda f, raw: f.sources(events=[0.1, 3, 6, 9]), "edge"),
        (lambda f, raw: f.coherence(raw, patches=False, tests="none"), "events of the fit are not used"),
    ],
)
def test_doubts_about_later_input_are_warned_of_at_the_line_of_the_call(scene, call, words):
    with pytest.warns(RuntimeWarning, match=words) as caught:
        call(scene[1], scene[0].copy())
    assert {warning.filename for warning in caught} == {__file__}


def test_the_times_of_the_fit_are_not_used_for_its_raw_once_that_is_cropped(scene):
    raw, quick = scene[0].copy(), {"patches": False, "tests": "none"}
    fitted = scene[1].model.fit(raw, events=[6, 9, 12])
    assert fitted.coherence(raw, **quick).events.tolist() == [6, 9, 12]
    with pytest.warns(RuntimeWarning, match="events of the fit are not used"):
        assert fitted.coherence(raw.crop(1), **quick).events is None


@pytest.mark.parametrize(("start", "times"), [(1, [2, 5, 8]), (1, [4, 7]), (3, [3, 6, 9])])
def test_times_from_the_first_sample_of_a_cropped_raw_are_taken_as_they_are(scene, start, times):
    assert scene[1].model.fit(scene[0].copy().crop(start), events=times).eeg.events.tolist() == times


def test_one_name_as_bads_is_one_channel_and_not_its_letters():
    names = [str(number) for number in range(1, 15)]
    assert cs.recording.make_recording(noise(2, names=names), names, 200, bads="13").bads == ("13",)


def test_a_channel_that_is_bad_in_the_model_may_be_missing(scene):
    raw, fitted, _ = scene
    lacking = cs.SourceModel(fitted.head, with_bads(raw.copy(), "T7").info).fit(
        raw.copy().drop_channels("T7")
    )
    assert_close(lacking.apply(raw, tmax=1).data, fitted.model.fit(raw, bads=["T7"]).apply(raw, tmax=1).data)


def test_large_objects_print_in_one_short_line(scene):
    _, fitted, run = scene
    sources = fitted.sources()
    large = (fitted.model, fitted, fitted.eeg, fitted.eeg.recording, fitted.activity, fitted.imager, run)
    for item in (
        *large,
        sources,
        sources.clusters[0],
        fitted.coherence(tests="none"),
        fitted.compare(sources),
    ):
        assert repr(item).startswith(f"<{type(item).__name__} | ")
        assert (len(repr(item)) < 160, "\n" in repr(item)) == (True, False)
