"""What the cache compares and stores."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from runs import NAMES, noise

from cortisource import pipeline
from cortisource.connectivity import SyncOptions
from cortisource.pipeline.log import Log
from cortisource.pipeline.settings.keys import Settings
from cortisource.pipeline.store.cache import Cache
from cortisource.pipeline.store.fingerprints import Fingerprints
from cortisource.pipeline.store.output import Output
from cortisource.pipeline.store.serialising import Packer, UnpackableError, digest, unpack
from cortisource.recording.model import Mark
from cortisource.report.page import Picture, Section, Table
from cortisource.report.parts import Finding, Part


def computes(given, out, work, **declared):
    """Do one stage, and tell whether it was computed."""
    log = Log()
    with Output(out).opened() as output:
        Cache(given, Fingerprints(given), output, log).stage("stage", work, **declared)
    return bool(log.computed)


def test_a_stage_is_given_what_it_declares_and_nothing_else_and_follows_only_that(tmp_path):
    given, runs = [], [{}, {"id": "a", "cones": {"seed": 1}}, {"snr": 2}, {"snr": 2, "sync": {"seed": 1}}]
    computed = [
        computes(
            pipeline.load_settings(**flags),
            tmp_path,
            lambda *a, **k: given.append((a, k)),
            settings=["snr"],
            section="sync",
        )
        for flags in runs
    ]
    assert computed == [True, False, True, True]
    assert given[-1] == ((), {"snr": 2, "options": SyncOptions(seed=1)})


def test_a_value_that_cannot_be_stored_is_computed_every_time(tmp_path):
    assert [computes(Settings(), tmp_path, lambda: {1, 2}) for _ in range(2)] == [True, True]


def test_the_eeg_is_its_header_its_samples_under_any_name_and_its_sidecars(tmp_path):
    channels = "\n".join(f"Ch{number}={name},,1,µV" for number, name in enumerate(NAMES, 1))
    header = tmp_path / "sub-1_task-a_eeg.vhdr"
    header.write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nCodepage=UTF-8\n"
        "DataFile=samples.bin\nMarkerFile=marks.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
        f"NumberOfChannels={len(NAMES)}\nSamplingInterval=5000\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n"
        f"[Channel Infos]\n{channels}\n",
        "utf-8",
    )
    marks = "Brain Vision Data Exchange Marker File, Version 1.0\n[Common Infos]\n[Marker Infos]\n"
    samples, found = (1e6 * noise(2).T).astype("<f4"), []
    (tmp_path / "samples.bin").write_bytes(samples.tobytes())
    for name, content in (
        ("marks.vmrk", marks.encode()),
        ("samples.bin", samples[::-1].tobytes()),
        ("marks.vmrk", f"{marks}Mk1=Comment,spike,9,1,0\n".encode()),
        ("sub-1_task-a_channels.tsv", b"name\ttype\tstatus\nFz\tEEG\tbad\n"),
        ("sub-1_task-a_eeg.toml", b"id = 'a'"),
        ("sub-2_task-a_channels.tsv", b"name\ttype\tstatus\nCz\tEEG\tbad\n"),
    ):
        (tmp_path / name).write_bytes(content)
        eeg = pipeline.check(settings := Settings(eeg=header)).inputs.eeg
        found.append(Fingerprints(settings, eeg).eeg(eeg))
    assert [found.index(each) for each in found] == [0, 1, 2, 3, 3, 3]


@pytest.mark.parametrize(
    ("key", "given", "used", "unused"),
    [
        ("t1", "a.hdr", "a.img", "b.img"),
        ("t1", "series/1.dcm", "series/deeper/2", "series/out/.cortisource/lock"),
        ("t1", "series", "series/2.dcm", "series/patient.toml"),
        ("freesurfer", ".", "surf/lh.pial", "label/lh.zone.label"),
        ("simnibs", ".", "surfaces/rh.central.gii", "charm_log.html"),
    ],
)
def test_an_image_is_all_the_files_that_it_is_read_from(tmp_path, key, given, used, unused):
    def after_writing(name):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(bytes(128) + b"DICM" * ("series" in name) + name.encode())
        return Fingerprints(Settings(**{key: tmp_path / given})).settings[key]

    first = after_writing(given if "." in given[1:] else f"{given}/1")
    assert first == after_writing(unused) != after_writing(used)


def test_links_that_lead_in_a_circle_add_nothing_to_a_folder(tmp_path):
    (tmp_path / "1.dcm").write_text("a slice")
    before = Fingerprints(Settings(t1=tmp_path)).settings["t1"]
    for name in ("latest", "best"):
        (tmp_path / name).symlink_to(tmp_path)
    assert Fingerprints(Settings(t1=tmp_path)).settings["t1"] == before


def test_a_result_comes_back_with_its_types_and_its_pictures_are_set_aside():
    values = {1: np.float32(0.1), "nan": float("nan"), "tuple": (Mark(1.0, 0.0, "é"), [None, True, 1, b"\0"])}
    maps = {"map": np.asfortranarray(np.arange(6.0).reshape(2, 3)), "names": np.array(["lh", "rh"])}
    items = [Picture("a", b"one", ""), Picture("a", b"two", ""), Table("", ("a",), [(np.int64(3),)])]
    result = Part(
        quality=maps | {"options": SyncOptions(bins=50)},
        findings=[Finding("a", "", values)],
        sections=[Section("", items)],
    )
    packer = Packer()
    tree = json.loads(json.dumps(packer.pack(result)))
    assert repr(unpack(tree, packer.arrays, packer.pictures.get)) == repr(result)
    assert packer.pictures == {"a": b"one"}
    assert digest(items[0]) != digest(replace(items[0], png=b"other"))
    assert len({digest(value) for value in (1, 1.0, True, "1", [1], (1,), np.int8(1), np.ones(1, "i1"))}) == 8


def test_a_table_comes_back_with_its_types_and_its_missing_values():
    table = pd.DataFrame(
        {
            "a": np.float32([1, np.nan]),
            "b": ["x", None],
            "c": pd.array([1, None], "Int64"),
            "d": [True, False],
        }
    )
    for rows in (table, table[:0]):
        tree = json.loads(json.dumps((packer := Packer()).pack(rows)))
        pd.testing.assert_frame_equal(unpack(tree, packer.arrays, bytes), rows)


def test_a_record_cannot_name_a_class_that_is_not_one_of_our_results():
    with pytest.raises(UnpackableError):
        unpack({"class": "pathlib:PosixPath", "fields": {}}, {}, bytes)
