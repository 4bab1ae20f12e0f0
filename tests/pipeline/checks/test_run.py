"""`check` as a user meets it: every problem at once, and before any long work."""

import gzip
import json
import zipfile
from datetime import date
from functools import cache

import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from caps import measured, standard
from runs import NAMES, cortisource, finished, noise, write_raw

from cortisource import headmodel
from cortisource.pipeline import check, compare_runs, load_settings
from cortisource.pipeline.checks import electrodes as trial_fit
from cortisource.pipeline.checks import head as heads
from cortisource.recording import measure_activity


def write_cap(path, scale=(1, 1, 1)):
    positions, fiducials = measured()
    known = {name: positions[name] for name in NAMES} | fiducials
    (pd.DataFrame(known, index=list("xyz")).T * np.array(scale)).to_csv(path, index_label="name")
    return path


def problems_of(*arguments):
    outcome = cortisource(*arguments)
    assert outcome.status == 2, outcome.out
    first, *rest = outcome.err.splitlines()
    return rest or [first]


def assert_each_is_listed(lines, *causes):
    assert [sum(cause in line for line in lines) for cause in causes] == [1] * len(causes), lines
    assert len(lines) == len(causes), lines


@pytest.mark.parametrize("command", ["check", "run"])
def test_bad_settings_and_an_unreadable_recording_hide_no_other_file(tmp_path, command):
    (tmp_path / "a.edf").write_bytes(b"0" * 99)
    write_cap(tmp_path / "cap.csv", (-1, 1, 1))
    (tmp_path / "spikes.csv").write_text("clock\n10:00:01\nnoon\n")
    (tmp_path / "a-trans.fif").write_text("text")
    nib.Nifti1Image(np.zeros((3, 3, 3)), np.eye(4)).to_filename(tmp_path / "lesion.nii")
    (tmp_path / "patient.toml").write_text(
        'eeg = "a.edf"\nelectrodes = "cap.csv"\nevents = "spikes.csv"\nseizures = "absent.tsv"\nsnr = -1\n'
        't1 = "t1.nii"\nlesion = "lesion.nii"\ntrans = "a-trans.fif"\nnoise_cov = "spikes.csv"\nout = "out"\n'
        "[coherence]\npiars = 3"
    )
    assert_each_is_listed(
        problems_of(command, tmp_path / "patient.toml", "--inverse", "dspm"),
        *("snr is -1", "'pairs'", "inverse is 'dspm'", "no complete EDF", "is mirrored", "line 3: 'noon'"),
        *("absent.tsv: there is no", "T1 does not exist", "mask is empty", "a-trans.fif: it is not a FIF"),
        "spikes.csv: it is not a FIF",
    )
    assert not (tmp_path / "out").exists()


def test_one_wrong_use_of_a_recording_hides_no_other(tmp_path):
    eeg = write_raw(tmp_path / "a_raw.fif", noise(), spikes=[5])
    flags = "--bads", "X9", "--events", "spoke", "--tmin", 99, "--electrodes", "biosemi128"
    assert_each_is_listed(
        problems_of("check", "--eeg", eeg, *flags, "--seizures", "fit"),
        *("no EEG channel X9", "named 'spoke'", "nothing from 99", "of the 19 channels", "named 'fit'"),
    )


def test_a_misspelt_setting_is_not_also_reported_as_missing(tmp_path):
    (tmp_path / "patient.toml").write_text('egg = "a.edf"\ntemplat = true\nsnr = 3')
    assert_each_is_listed(problems_of("check", tmp_path / "patient.toml"), "'eeg'", "'template'")


def write_trans(path, to_surface, up_mm=0):
    """The cap of `write_cap` is in MNI152 already, so this trans only takes it out of its head frame."""
    fiducials = measured()[1]
    to_head = mne.transforms.get_ras_to_neuromag_trans(
        *(fiducials[k] / 1e3 for k in ("nasion", "lpa", "rpa"))
    )
    matrix = to_surface @ np.linalg.inv(to_head)
    matrix[2, 3] += up_mm / 1e3
    mne.write_trans(path, mne.transforms.Transform("head", "mri", matrix), overwrite=True)
    return path


@pytest.mark.parametrize("head", ["template", "head"])
def test_a_cap_or_trans_that_does_not_fit_is_found_before_any_work(
    tmp_path, monkeypatch, template_head, head
):
    monkeypatch.setattr(headmodel, "make_template_head", lambda **_: pytest.fail("a head was built"))
    monkeypatch.setattr(headmodel, "read_head", lambda _: template_head)
    eeg, cap = write_raw(tmp_path / "a_raw.fif", noise()), write_cap(tmp_path / "cap.csv")
    given = ["--eeg", eeg, *(["--template"] if head == "template" else ["--head", tmp_path / "built"])]
    command = ["run", "--out", tmp_path / "out"] if head == "template" else ["check"]
    trans = write_trans(tmp_path / "a-trans.fif", np.eye(4))
    assert cortisource("check", *given, "--electrodes", cap, "--trans", trans).status == 0
    write_trans(trans, np.eye(4), up_mm=40)
    assert_each_is_listed(
        problems_of(*command, *given, "--electrodes", cap, "--trans", trans), "does not fit"
    )
    small = write_cap(tmp_path / "small.csv", 0.65)
    assert_each_is_listed(problems_of(*command, *given, "--electrodes", small), "do not fit this head")


@pytest.mark.slow
def test_a_trans_is_tried_on_the_t1_alone(data, tmp_path, monkeypatch):
    monkeypatch.setattr(heads, "check_images", lambda _: None)
    monkeypatch.setattr(trial_fit, "read_inputs", cache(trial_fit.read_inputs))
    sample = data / "mne-sample"
    given = "check", "--t1", sample / "T1.mgz", "--eeg", sample / "sample-ave.fif.gz", "--condition", "1"
    assert cortisource(*given, "--trans", sample / "sample-trans.fif").status == 0
    trans = mne.read_trans(sample / "sample-trans.fif")
    trans["trans"][:2] *= -1
    mne.write_trans(tmp_path / "reversed-trans.fif", trans)
    assert_each_is_listed(problems_of(*given, "--trans", tmp_path / "reversed-trans.fif"), "does not fit")


def test_every_reference_gives_the_inverse_the_same_eeg_and_electrodes(tmp_path):
    points = np.array(list(standard("GSN-HydroCel-257")[0].values()))
    sources = 0.7 * points[::4]
    potentials = 1e2 / ((points[:, None] - sources) ** 2).sum(axis=2) @ noise(2, names=sources)
    potentials += 0.02 * noise(2, seed=1, names=points)
    net, vertex = [f"E{n}" for n in range(1, 257)], potentials - potentials[-1]

    def localised(data, names):
        (path := tmp_path / "a_raw.fif").unlink(missing_ok=True)
        inputs = check(load_settings(eeg=write_raw(path, data, names=names), template=True)).inputs
        return measure_activity(inputs).average.waveform, inputs.cap.positions[inputs.placed[1]]

    waveform, positions = localised(potentials, [*net, "VREF"])
    for data, names in (
        *((vertex, [*net, name]) for name in ("VREF", "Cz", "E257")),
        (vertex, [f"EEG {n}" for n in range(1, 258)]),
        *(
            (potentials - potentials[rows].mean(axis=0), [*net, "Cz"])
            for rows in ([99], [93, 189], slice(None))
        ),
    ):
        found = localised(data, names)
        np.testing.assert_allclose(found[0], waveform, atol=1e-14)
        np.testing.assert_array_equal(found[1], positions)
    absent = localised(vertex[:-1], net)
    np.testing.assert_allclose(absent[0], waveform[:-1] - waveform[:-1].mean(axis=0), atol=1e-14)
    np.testing.assert_array_equal(absent[1], positions[:-1])


def test_no_output_has_the_patients_name_or_birth_date(tmp_path):
    raw = mne.io.read_raw(write_raw(tmp_path / "a_raw.fif", noise()), preload=True, verbose="error")
    raw.info["subject_info"]["birthday"] = date(1951, 5, 2)
    raw.info["description"] = "Given Familyname"
    events, kinds = np.c_[[400, 900, 1400], [0] * 3, [1, 2, 2]], {"Familyname 02.05.1951": 1, "spike": 2}
    mne.Epochs(raw, events, kinds, -0.5, 0.5, verbose="error").save(tmp_path / "a-epo.fif", verbose="error")
    summary = finished("run", "--eeg", tmp_path / "a-epo.fif", "--analyses", "sources", out=tmp_path / "out")
    assert "'… …' (1)" in " ".join(summary["warnings"])
    for path in filter(lambda path: path.is_file(), (tmp_path / "out").rglob("*")):
        content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                content = b"".join(map(archive.read, archive.namelist()))
        assert not any(secret in content for secret in (b"Familyname", b"05.1951", b"1951-05")), path


def test_runs_are_compared_after_a_spreadsheet_has_saved_their_maps(tmp_path):
    maps = pd.DataFrame({"channel": NAMES, "si_gamma": np.linspace(0.001, 1.234, len(NAMES))})
    for name, form in (("a", {"sep": "\t"}), ("b", {"sep": ";", "decimal": ",", "encoding": "utf-16"})):
        (tmp_path / name / "maps").mkdir(parents=True)
        (tmp_path / name / "summary.json").write_text(json.dumps({"format_version": 1}))
        maps.to_csv(tmp_path / name / "maps/channels.tsv", index=False, **form)
    found = compare_runs([tmp_path / "a", tmp_path / "b"]).iloc[0]
    assert (found["map"], found["nodes"], found["correlation"]) == ("si_gamma", 19, pytest.approx(1))
