import mne
import numpy as np
import pandas as pd
import pytest
from caps import anonymous, disguised, measured, standard
from eeg_files import TEN_TWENTY
from scipy.spatial.distance import pdist

from cortisource import InputError
from cortisource.headmodel import find_electrodes
from cortisource.headmodel.electrodes.files import read_positions
from cortisource.recording import Digitised, read_recording

NET = [f"E{n}" for n in range(1, 257)]


def assert_nose_up_and_right_is_right(cap):
    for points in (cap.positions, cap.layout):
        at = {name.lower(): point for name, point in zip(cap.names, points, strict=True)}
        assert at["t7"][0] < at["c3"][0] < 0 < at["c4"][0] < at["t8"][0]
        assert at["o1"][1] < at["pz"][1] < 0 < at["fz"][1]
    assert cap.positions[cap.names.index("Cz"), 2] > 80


def test_the_spike_recording_is_found_on_the_hydrocel_net(data):
    folder = data / "eeg/spike-egi"
    names = read_recording(next(folder.glob("*.vhdr"))).names
    expected = pd.read_csv(folder / "channel_map.tsv", sep="\t", dtype=str).set_index("name").egi
    info = mne.create_info(expected[list(names)].tolist(), 250, "eeg").set_montage("GSN-HydroCel-257")
    cap = find_electrodes(names)
    assert (cap.names, cap.template) == (names, True)
    np.testing.assert_allclose(cap.positions, [1e3 * c["loc"][:3] for c in info["chs"]], atol=1e-3)
    from_file = find_electrodes(names, source=data / "formats/positions/coordinates.xml")
    assert np.ptp(pdist(from_file.positions) / pdist(cap.positions)) < 0.005


@pytest.mark.parametrize("reference", ["VREF", "Cz", "E257", "EEG 257"])
def test_the_egi_reference_is_the_vertex_under_any_name(reference):
    cap = find_electrodes([reference, *NET])
    np.testing.assert_array_equal(
        cap.positions[0], find_electrodes([*NET, "Cz"], source="hydrocel 256").positions[-1]
    )
    assert cap.positions[0, 2] > np.quantile(cap.positions[:, 2], 0.98)


def test_clinical_spellings_find_the_ten_twenty_system():
    old = {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}
    cap = find_electrodes(["X1", *(f"EEG {old.get(name, name).upper()}-REF" for name in TEN_TWENTY)])
    plain = find_electrodes(TEN_TWENTY)
    assert_nose_up_and_right_is_right(plain)
    np.testing.assert_array_equal(cap.positions, plain.positions)
    assert cap.missing == ("X1",)


@pytest.mark.parametrize(
    ("name", "template"),
    [
        ("formats/positions/Standard-10-20-Cap19.ced", True),
        ("formats/positions/eeglab_chan32.locs", True),
        ("formats/positions/simulation.elp", True),
        ("formats/positions/GSN-HydroCel-257.sfp", True),
        ("formats/positions/coordinates.xml", True),
        ("formats/positions/captrak_coords.bvct", False),
        ("formats/tiny_bids/sub-01/ses-eeg/eeg/sub-01_ses-eeg_electrodes.tsv", False),
        ("eeg/task/eeglab_data.set", True),
        ("eeg/rest/cap.xyz", True),
        ("eeg/ictal-resection/electrodes.tsv", False),
    ],
)
def test_real_files_come_out_nose_up_and_head_sized(data, name, template):
    cap = find_electrodes(TEN_TWENTY, source=data / name)
    assert_nose_up_and_right_is_right(cap)
    assert cap.template == template
    assert 150 < pdist(cap.positions).max() < 240


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["GSN-HydroCel-257.sfp", "eeglab_chan32.locs", "sample_mri_montage.elc"])
def test_real_files_give_the_positions_that_mne_reads(data, name):
    path = data / "formats/positions" / name
    theirs = mne.channels.read_custom_montage(path).get_positions()["ch_pos"]
    found = read_positions(path).positions
    ours = np.array([found[label] for label in theirs])
    theirs = np.array(list(theirs.values()))
    np.testing.assert_allclose(ours / np.abs(ours).max(), theirs / np.abs(theirs).max(), atol=1e-5)


def test_fiducials_metres_from_their_electrodes_are_ignored(data):
    recording = read_recording(data / "formats/test_raw_chanloc_fids.set")
    cap = find_electrodes(recording.names, digitised=recording.digitised)
    assert "fiducials are not on the same head" in cap.warnings[0]
    np.testing.assert_allclose(cap.layout, find_electrodes(recording.names).layout, atol=0.02)


def test_a_grid_with_positions_for_some_channels_keeps_its_frame(data):
    folder = data / "eeg/ecog-onset"
    names = read_recording(folder / "sample_ecog.edf").names
    cap = find_electrodes(names, source=folder / "sample_ecog_electrodes.tsv")
    assert (cap.intracranial, len(cap.names), len(cap.missing)) == (True, 64, 12)
    np.testing.assert_allclose(cap.positions[0], [-13.2, -65.4, 70.2])
    assert np.corrcoef(pdist(cap.layout), pdist(cap.positions))[0, 1] > 0.99


@pytest.mark.parametrize("unit", [1, 10, 1000])
@pytest.mark.parametrize("shape", [(8, 8, 1), (6, 1, 1), (10, 3, 2)])
def test_flat_grids_strips_and_depth_electrodes_are_intracranial_in_any_unit(shape, unit):
    points = 10.0 * np.argwhere(np.ones(shape)) + [-60, 5, 20]
    names = [f"C{i + 1}" for i in range(len(points))]
    cap = find_electrodes(names, digitised=Digitised(dict(zip(names, points / unit, strict=True))))
    assert cap.intracranial
    np.testing.assert_allclose(cap.positions, points, atol=1e-9)


@pytest.mark.parametrize("known_by", ["fiducials", "names", "both"])
@pytest.mark.parametrize("net", ["colin27_1020", "GSN-HydroCel-257", "mgh60"])
def test_units_axes_and_row_order_change_nothing_and_a_mirror_is_caught(net, known_by):
    positions, fiducials = measured(net)
    positions = anonymous(positions) if known_by == "fiducials" else positions
    fiducials = {} if known_by == "names" else fiducials
    names = list(positions)
    plain = find_electrodes(names, digitised=Digitised(positions, fiducials))
    assert not plain.template
    np.testing.assert_allclose(pdist(plain.positions), pdist(list(positions.values())))
    for seed, unit in enumerate((10, 1000, 25.4)):
        cap = find_electrodes(names, digitised=disguised(positions, fiducials, seed, unit))
        np.testing.assert_allclose(cap.positions, plain.positions, atol=1e-6)
        with pytest.raises(InputError, match="mirrored"):
            find_electrodes(names, digitised=disguised(positions, fiducials, seed, unit, mirror=True))


@pytest.mark.parametrize("net", ["GSN-HydroCel-129", "biosemi64", "colin27_1020"])
def test_a_standard_net_is_a_template_in_any_frame(net):
    positions, fiducials = standard(net)
    assert find_electrodes(list(positions), digitised=disguised(positions, fiducials, 0, 10)).template


def test_a_symmetric_cap_with_unknown_names_is_a_template():
    positions, fiducials = standard("GSN-HydroCel-129")
    positions = anonymous(positions)
    assert find_electrodes(list(positions), digitised=disguised(positions, fiducials, 0)).template


def test_swapped_ears_are_caught():
    positions, fiducials = measured()
    swapped = fiducials | {"lpa": fiducials["rpa"], "rpa": fiducials["lpa"]}
    for known in (positions, anonymous(positions)):
        with pytest.raises(InputError, match="LPA and RPA"):
            find_electrodes(list(known), digitised=Digitised(known, swapped))


def test_shuffled_names_and_flat_maps_are_caught():
    positions, fiducials = measured()
    shuffled = dict(zip(sorted(positions), positions.values(), strict=True))
    for wrong in (shuffled, {name: positions[name] * [1, 1, 0] for name in TEN_TWENTY}):
        with pytest.raises(InputError, match="not where that system has them"):
            find_electrodes(list(wrong), digitised=Digitised(wrong, fiducials))


def test_swapped_labels_and_missed_points_are_named():
    positions, fiducials = measured()
    positions |= {
        "C3": positions["C4"],
        "C4": positions["C3"],
        "O1": np.array([0, -15, 0.0]),
        "O2": np.full(3, 9e3),
    }
    cap = find_electrodes(TEN_TWENTY, digitised=Digitised(positions, fiducials))
    assert cap.missing == ("O1", "O2")
    assert cap.warnings[-1].startswith("C3, C4")


def test_without_names_or_fiducials_only_ras_axes_are_accepted_and_with_a_warning():
    positions = anonymous(measured()[0])
    assert "neither fiducials" in find_electrodes(list(positions), digitised=Digitised(positions)).warnings[0]
    for axes in ([1, 0, 2], [0, 2, 1]):
        with pytest.raises(InputError, match="where the nose is"):
            find_electrodes(list(positions), digitised=Digitised({k: v[axes] for k, v in positions.items()}))


@pytest.mark.parametrize(
    ("name", "header", "row"),
    [
        ("a.csv", "Cap of 3 March\n\nZ (mm);Y (mm);X (mm);Label\n", "{z};{y};{x};{name}"),
        ("a.csv", ",x,y,z\n", "{name},{x},{y},{z}"),
        ("a.sfp", "Digitised 2024\n", "  {name}  {x} {y} {z}"),
        ("a.sfp", "", "EEG {name} {x} {y} {z}"),
        ("a.txt", "", "{number}\t{name}\t{x}\t{y}\t{z}"),
        ("a.xyz", "", "{number}\t{x}\t{y}\t{z}\t{name}"),
        ("a.xyz", "19 95.0\n", "{x} {y} {z} {name}"),
    ],
)
def test_every_layout_of_a_table_gives_the_same_positions(tmp_path, name, header, row):
    positions = {label: point.round(2) for label, point in measured()[0].items() if label in TEN_TWENTY}
    rows = [
        row.format(number=i + 1, name=k, x=x, y=y, z=z) for i, (k, (x, y, z)) in enumerate(positions.items())
    ]
    text = header + "\r\n".join(rows)
    (tmp_path / name).write_text(text.replace(".", ",") if ";" in row else text, encoding="utf-16")
    np.testing.assert_allclose(
        find_electrodes(TEN_TWENTY, source=tmp_path / name).positions,
        find_electrodes(TEN_TWENTY, digitised=Digitised(positions)).positions,
        atol=1e-9,
    )


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.tsv", "name\tx\ty\nCz\t0\t0\n", "no column z"),
        ("a.tsv", "name\tx\ty\tz\nCz\t0\t0\t1\nCz\t0\t1\t1\n", "Cz has two positions"),
        ("a.tsv", "name\tx\ty\tz\nCz\t0\t0\t1\nFz\t0\t1\n", "Fz lacks a coordinate"),
        ("a.tsv", "name\tx\ty\tz\nCz\t0\t0\t0\nFz\t0\t0\t0\nPz\t0\t0\t0\n", "fewer than 3"),
        ("a.sfp", "Cz 0 0 1.0\nFz 0 0.7", "line 2"),
        ("a.sfp", "Cz 0 0 1 5\nFz 0 1 1 4\n", "more than three numbers"),
        ("a.sfp", "A1 0 0 1\nB1 0 1 1\nC1 1 0 0\n", "only 0 of the 19"),
        ("a.elc", "UnitPosition mm\nPositions\n1 2 3\n4 5 6\nLabels\nCz\n", "2 positions but 1"),
        ("a.csv", "Fiducial,0,85.5,0,Nz\n", "fewer than 3"),
        ("a.elp", "EEG Cz 0 0\nEEG Fz 46\n", "line 2"),
        ("a.xml", "<coordinates><sensor>", "not a complete"),
        ("a.fif", "text", "not a FIF file"),
    ],
)
def test_broken_files_are_refused_with_the_cause(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        find_electrodes(TEN_TWENTY, source=tmp_path / name)


def test_dummy_positions_in_a_recording_give_way_to_the_standard_net():
    cap = find_electrodes(TEN_TWENTY, digitised=Digitised(dict.fromkeys(TEN_TWENTY, np.ones(3))))
    assert cap.source == "colin27_1005"


def test_unknown_nets_and_bipolar_montages_are_refused():
    with pytest.raises(InputError, match=r"no such file or standard net.*biosemi64"):
        find_electrodes(TEN_TWENTY, source="biosemy64")
    with pytest.raises(InputError, match="not those of a standard net"):
        find_electrodes([str(n) for n in range(1, 61)])
    with pytest.raises(InputError, match="bipolar"):
        find_electrodes(["Fp1-F7", "F7-T3", "T3-T5", "T5-O1"], source="10-20")


@pytest.mark.parametrize("measured_radius", [True, False])
def test_a_bvef_file_keeps_its_sides_and_its_size(tmp_path, measured_radius):
    """Theta runs from the vertex and is negative on the left; phi turns from the right ear to the nose."""
    points = {name: 0.85 * (measured()[0][name] - [0, -18, 0]) for name in TEN_TWENTY}
    rows = ""
    for name, (x, y, z) in points.items():
        radius = np.linalg.norm([x, y, z])
        theta, phi = np.sign(x) * np.degrees(np.arccos(z / radius)), np.degrees(np.arctan(y / x))
        rows += f"<Electrode><Name>{name}</Name><Theta>{theta}</Theta><Phi>{phi}</Phi>"
        rows += f"<Radius>{radius if measured_radius else 1}</Radius></Electrode>"
    (tmp_path / "a.bvef").write_text(f'<?xml version="1.0"?><Electrodes defaults="false">{rows}</Electrodes>')
    cap = find_electrodes(TEN_TWENTY, source=tmp_path / "a.bvef")
    assert cap.template != measured_radius
    assert cap.positions[TEN_TWENTY.index("C3"), 0] < 0 < cap.positions[TEN_TWENTY.index("C4"), 0]
    if measured_radius:
        np.testing.assert_allclose(pdist(cap.positions), pdist(list(points.values())))


@pytest.mark.parametrize(
    ("net", "spelling"),
    [
        ("GSN-HydroCel-256", "{}"),
        ("GSN-HydroCel-128", "EEG {:03}"),
        ("GSN-HydroCel-32", "{}"),
        ("EGI_256", "E{}"),
    ],
)
def test_a_mirrored_numbered_cap_is_caught_without_fiducials(net, spelling):
    positions = {
        spelling.format(int(name[1:])): point for name, point in measured(net, 4)[0].items() if name != "Cz"
    }
    assert find_electrodes(list(positions), digitised=disguised(positions, {}, 0)).oriented_by == "names"
    with pytest.raises(InputError, match="mirrored"):
        find_electrodes(list(positions), digitised=disguised(positions, {}, 0, mirror=True))
