"""Positions as clinics have them. All files are simulated."""

import json

import clinic_files
import mne
import numpy as np
import pytest
from caps import anonymous, measured, position_files, standard
from eeg_files import TEN_TWENTY
from scipy.spatial.distance import pdist

from cortisource import InputError
from cortisource.headmodel import find_electrodes, fit_electrodes
from cortisource.headmodel.electrodes.files import read_positions
from cortisource.headmodel.electrodes.for_recording import find_cap
from cortisource.headmodel.electrodes.geometry import unit
from cortisource.recording import Digitised, read_recording

SOCKETS = [f"{bank}{n}" for bank in "AB" for n in range(1, 33)]
CAP = anonymous(measured()[0])
ANGLES = ("a.locs", "besa.elp")


@pytest.mark.parametrize("seed", range(8))
def test_random_positions_come_back_from_every_format(tmp_path, seed):
    generator = np.random.default_rng(seed)
    names = [f"{generator.choice(['E', 'LT', 'Ç', 'G-'])}{n}" for n in range(generator.integers(3, 40))]
    positions = dict(zip(names, generator.normal(0, 60, (len(names), 3)), strict=True))
    fiducials = dict(
        zip(("nasion", "lpa", "rpa"), generator.normal(0, 60, (3 * (seed % 2), 3)), strict=False)
    )
    for name, text in position_files(positions, fiducials).items():
        encoding = "utf-8" if name.endswith("xml") else generator.choice(["utf-8", "utf-8-sig", "utf-16"])
        (tmp_path / name).write_text(text, encoding, newline=generator.choice(["\n", "\r\n"]))
        found = read_positions(tmp_path / name)
        assert (list(found.positions), list(found.fiducials)) == (names, list(fiducials)), name
        got, right = (
            np.array([*a.values(), *b.values()])
            for a, b in ((found.positions, found.fiducials), (positions, fiducials))
        )
        right = right[:, [1, 0, 2]] * [1, -1, 1] if name == "polhemus.elp" else right
        np.testing.assert_allclose(got, unit(right) if name in ANGLES else right, atol=1e-4, err_msg=name)


def test_both_kinds_of_elp_give_what_mne_reads(tmp_path, data):
    path = data / "formats/positions/simulation.elp"
    theirs = mne.channels.read_custom_montage(path, head_size=1).get_positions()["ch_pos"]
    ours = read_positions(path).positions
    np.testing.assert_allclose([ours[name] for name in theirs], list(theirs.values()), atol=1e-9)
    (path := tmp_path / "a.elp").write_text(position_files(*measured())["polhemus.elp"].replace(" ", "\t"))
    theirs, ours = mne.channels.read_dig_polhemus_isotrak(path).get_positions(), read_positions(path)
    for name, point in ours.fiducials.items():
        np.testing.assert_allclose(point, theirs[name])


@pytest.mark.parametrize(
    ("size", "known"),
    [
        (64, {"A1": "Fp1", "A15": "T7", "A28": "Iz", "B1": "Fpz", "B16": "Cz", "B32": "O2"}),
        (32, {"A1": "Fp1", "A7": "T7", "A16": "Oz", "A32": "Cz"}),
        (16, {"A2": "Fp2", "A8": "Cz", "A16": "O2"}),
    ],
)
def test_biosemi_sockets_are_the_electrodes_of_the_named_cap(size, known):
    cap = find_electrodes(SOCKETS[:size][::-1], source=f"biosemi{size}")
    right = find_electrodes(list(known.values()), source=f"biosemi{size}")
    np.testing.assert_array_equal(cap.at(list(known))[0], right.positions)


def test_sockets_are_never_guessed_and_a_mirrored_file_of_them_is_caught():
    for names, source in (
        (SOCKETS, None),
        (SOCKETS, "10-20"),
        (SOCKETS, "biosemi32"),
        (SOCKETS[:32], "biosemi64"),
    ):
        with pytest.raises(InputError):
            find_electrodes(names, source=source)
    mirrored = dict(zip(SOCKETS, np.array([*measured("biosemi64")[0].values()]) * [-1, 1, 1], strict=True))
    with pytest.raises(InputError, match="mirrored"):
        find_electrodes(SOCKETS, digitised=Digitised(mirrored))


def test_clinical_extra_electrodes_get_a_place_of_their_own_or_none():
    cap = find_electrodes([*TEN_TWENTY, "EEG T1-REF", "T2", "FT10", "CB1", "F9", "F11", "P12", "Nz", "Sp1"])
    assert cap.missing == ("T2", "Sp1")
    right = find_electrodes([*TEN_TWENTY, "FT9", "I1"]).positions[-2:]
    np.testing.assert_array_equal(cap.at(["EEG T1-REF", "CB1"])[0], right)
    f7, f9, f11, p12, nz = cap.at(["F7", "F9", "F11", "P12", "Nz"])[0]
    assert f11[2] < f9[2] - 20 < f7[2] - 40
    assert f11[0] < -50 < 50 < p12[0]
    np.testing.assert_allclose(nz, cap.fiducials["nasion"], atol=1e-9)


def test_bad_channels_do_not_count_against_a_cap(tmp_path):
    spare = [f"Lead{n}x" for n in range(30)]
    path = clinic_files.edf(tmp_path / "a.edf", [*TEN_TWENTY, *spare], clinic_files.steps(49, 400))
    with pytest.raises(InputError, match="only 19 of the 49"):
        find_cap(read_recording(path), "10-20", None, True)
    for source in ("10-20", None):
        assert find_cap(read_recording(path, bads=spare), source, None, True).names == tuple(TEN_TWENTY)


@pytest.mark.slow
def test_a_simnibs_cap_stays_where_it_is_on_its_own_head_and_is_fitted_to_another(template_head, tmp_path):
    names = list(standard()[0])
    own = fit_electrodes(template_head, find_electrodes(names)).positions
    for shift, method in ((0, "as given"), (15, "automatic")):
        text = position_files(dict(zip(names, own + shift, strict=True)), {})["simnibs.csv"]
        (tmp_path / "cap.csv").write_text(text)
        fit = fit_electrodes(template_head, find_electrodes(names, source=tmp_path / "cap.csv"))
        assert fit.quality["method"] == method
        assert np.linalg.norm(fit.unprojected - own, axis=1).mean() < (5 if shift else 1e-3)


def dataset(root, names, files, name="sub-1_task-a_eeg.edf"):
    """Write tables and JSON files by their paths from the subject's folder, and read the recording."""
    folder = root / "sub-1" / name.split("_")[-1][:-4]
    folder.mkdir(parents=True, exist_ok=True)
    (root / "dataset_description.json").write_text("{}")
    for path, content in files.items():
        rows = "".join("\t".join([k, *map(str, np.ravel(p)), "n/a\n"]) for k, p in content.items())
        text = json.dumps(content) if path.endswith("json") else "name\tx\ty\tz\timpedance\n" + rows
        (root / "sub-1" / path).write_text(text)
    return read_recording(clinic_files.edf(folder / name, list(names), clinic_files.steps(len(names), 400)))


@pytest.mark.parametrize(
    ("system", "order", "signs"),
    [
        ({"EEGCoordinateSystem": "CTF"}, [1, 0, 2], [1, -1, 1]),
        ({"EEGCoordinateSystem": "EEGLAB-HJ"}, [1, 0, 2], [1, -1, 1]),
        ({"EEGCoordinateSystem": "CapTrak"}, [0, 1, 2], [1, 1, 1]),
        (
            {"EEGCoordinateSystem": "Other", "EEGCoordinateSystemDescription": "LPS, from LPA"},
            [0, 1, 2],
            [-1, -1, 1],
        ),
    ],
)
def test_declared_axes_are_inherited_and_turn_a_cap_without_landmarks(tmp_path, system, order, signs):
    table = {name: point[order] * signs for name, point in CAP.items()}
    recording = dataset(tmp_path, CAP, {"../coordsystem.json": system, "sub-1_acq-x_electrodes.tsv": table})
    right = find_electrodes(list(CAP), digitised=Digitised(CAP))
    for source in (None, tmp_path / "sub-1/sub-1_acq-x_electrodes.tsv"):
        cap = find_cap(recording, source, None, True)
        np.testing.assert_allclose([cap.positions, cap.given], [right.positions, right.given], atol=1e-6)


def test_left_handed_axes_are_refused_and_names_outrank_a_wrong_declaration(tmp_path):
    files = {"sub-1_coordsystem.json": {"EEGCoordinateSystem": "LAS", "EEGCoordinateUnits": "m"}}
    with pytest.raises(InputError, match="mirrored"):
        find_cap(dataset(tmp_path, CAP, files | {"sub-1_electrodes.tsv": CAP}), None, None, True)
    cap = find_cap(dataset(tmp_path, TEN_TWENTY, {"sub-1_electrodes.tsv": measured()[0]}), None, None, True)
    assert cap.at(["C3"])[0][0, 0] < -50
    assert "unit that is declared" in cap.warnings[0]


def test_landmarks_are_brought_to_the_unit_of_the_electrodes_and_rows_may_be_empty(tmp_path):
    fiducials = measured()[1]
    marks = {key: (fiducials[name] / 1e3).tolist() for key, name in (("NAS", "nasion"), ("LHJ", "lpa"))}
    system = {"EEGCoordinateUnits": "mm", "AnatomicalLandmarkCoordinateUnits": "m"}
    system["AnatomicalLandmarkCoordinates"] = marks | {"RPA": "n/a"}
    table = CAP | {"S0x": ["n/a"] * 3, "RPA": fiducials["rpa"]}
    recording = dataset(tmp_path, CAP, {"sub-1_coordsystem.json": system, "eeg/sub-1_electrodes.tsv": table})
    cap = find_cap(recording, None, None, True)
    assert (cap.oriented_by, cap.missing) == ("fiducials", ("S0x",))
    right = find_electrodes(cap.names, digitised=Digitised(CAP, fiducials))
    np.testing.assert_allclose(cap.positions, right.positions, atol=1e-6)


@pytest.mark.parametrize(
    ("tables", "chosen"),
    [
        (["_space-MNI305", "_space-ScanRAS"], "_space-ScanRAS"),
        (["_acq-a", "_acq-mine", ""], "_acq-mine"),
        (["_run-2", "_task-b", "_acq-polhemus"], "_acq-polhemus"),
        (["_acq-a", ""], ""),
        (["_acq-theirs"], None),
    ],
)
def test_the_table_of_this_recording_is_chosen(tmp_path, tables, chosen):
    dataset(tmp_path, CAP, {}, "sub-1_task-a_acq-theirs_eeg.edf")
    files = {f"eeg/sub-1{label}_electrodes.tsv": CAP for label in tables}
    found = dataset(tmp_path, CAP, files, "sub-1_task-a_acq-mine_eeg.edf").digitised
    right = None if chosen is None else str(tmp_path / f"sub-1/eeg/sub-1{chosen}_electrodes.tsv")
    assert (found and found.source) == right


def bent_grid(radius, pitch):
    a, b = pitch * (np.indices((8, 8)).reshape(2, -1) - 3.5)
    directions = unit(np.c_[a, b]) * np.sin(bend := np.hypot(a, b)[:, None] / radius)
    return radius * np.c_[directions, np.cos(bend)]


@pytest.mark.parametrize(("radius", "pitch"), [(30, 10), (55, 18), (30, 0.8)])
def test_declared_contacts_keep_their_shape_and_size_whatever_their_names(tmp_path, radius, pitch):
    table = dict(zip([*SOCKETS, "D1"], [*bent_grid(radius, pitch), [0, 90, -30]], strict=True))
    files = {"ieeg/sub-1_electrodes.tsv": table, "ieeg/sub-1_coordsystem.json": {"iEEGCoordinateUnits": "mm"}}
    recording = dataset(tmp_path, table, files, "sub-1_ieeg.edf")
    alone = find_electrodes(list(table), source=tmp_path / "sub-1/ieeg/sub-1_electrodes.tsv")
    for cap in (find_cap(recording, None, None, False), alone):
        assert cap.intracranial
        np.testing.assert_allclose(cap.positions, list(table.values()))


def test_contacts_that_are_declared_in_lps_stay_on_their_side(tmp_path):
    left = bent_grid(80, 10) + np.array([-50, 20, 0])
    system = {"iEEGCoordinateSystem": "Other", "iEEGCoordinateSystemDescription": "LPS, as in DICOM"}
    table = dict(zip(SOCKETS, left * [-1, -1, 1], strict=True))
    files = {"ieeg/sub-1_electrodes.tsv": table, "sub-1_coordsystem.json": system}
    cap = find_cap(dataset(tmp_path, table, files, "sub-1_ieeg.edf"), None, None, False)
    np.testing.assert_allclose(cap.positions, left)


@pytest.mark.parametrize("row", ["Electrode, {1}, {2}, {3}, Electrode {0}", "Electrode {0} {1} {2} {3}"])
def test_the_word_electrode_is_a_simnibs_type_or_part_of_a_name(tmp_path, row):
    (tmp_path / "a.txt").write_text("\n".join(row.format(n, n + 0.5, -n, 7) for n in (1, 2, 3)))
    np.testing.assert_array_equal(read_positions(tmp_path / "a.txt").positions["Electrode 2"], [2.5, -2, 7])


def test_a_grid_around_a_pole_is_too_small_for_a_cap_even_if_nothing_declares_it():
    cap = find_electrodes(SOCKETS, digitised=Digitised(dict(zip(SOCKETS, bent_grid(30, 10), strict=True))))
    assert cap.intracranial
    np.testing.assert_allclose(pdist(cap.positions), pdist(bent_grid(30, 10)))


@pytest.mark.parametrize(("z", "system"), [("n/a", "Other"), (0, "Pixels")])
def test_contacts_get_neither_the_pixels_of_a_photograph_nor_a_net(tmp_path, z, system):
    table = {f"E{n}": (n % 8, n // 8, z) for n in range(1, 65)}
    files = {"ieeg/sub-1_electrodes.tsv": table, "sub-1_coordsystem.json": {"iEEGCoordinateSystem": system}}
    recording = dataset(tmp_path, table, files, "sub-1_ieeg.edf")
    assert "sub-1_electrodes.tsv was not used" in " ".join(recording.warnings)
    for source in (None, "hydrocel 64"):
        with pytest.raises(InputError, match=r"contacts|intracranial"):
            find_cap(recording, source, None, False)
