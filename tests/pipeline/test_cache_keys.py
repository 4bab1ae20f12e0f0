"""What the cache compares and stores."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from runs import NAMES, noise, write_raw

from cortisource import pipeline
from cortisource.pipeline import fingerprints
from cortisource.pipeline.cache import Cache
from cortisource.pipeline.config import SECTIONS
from cortisource.pipeline.context import Finding, Result
from cortisource.pipeline.fingerprints import HEAD_CODE, NOT_IN_THE_SAMPLES, Fingerprints
from cortisource.pipeline.output import Output
from cortisource.pipeline.packing import Packer, UnpackableError, digest, unpack
from cortisource.pipeline.settings import Settings
from cortisource.pipeline.stages import Stages
from cortisource.recording.model import Mark
from cortisource.report.page import Picture, Section, Table


class Later(Settings):
    notch: float = 0.0

    @property
    def notched(self):
        return self.notch > 0


def computes(settings, out, work):
    """Do one stage, and tell whether it was computed."""
    stages = Stages()
    with Output(out).opened() as output:
        cache = Cache(settings, Fingerprints(settings), output, stages)
        cache.stage("stage", lambda _: work(cache.settings))
    return bool(stages.computed)


def test_every_setting_is_known_to_change_the_samples_or_not():
    """A new setting that no reader of samples uses belongs in NOT_IN_THE_SAMPLES."""
    assert {*Settings.model_fields, *SECTIONS} == NOT_IN_THE_SAMPLES | {"eeg", "condition"}
    assert set(Fingerprints(pipeline.load_settings()).keys) == {*Settings.model_fields, *SECTIONS}


@pytest.mark.parametrize(
    "work",
    [
        lambda settings: settings.notch,
        lambda settings: settings.notched,
        lambda settings: settings.model_copy(update={"id": "a"}).notch,
        lambda settings: settings.as_json()["notch"],
    ],
)
def test_a_later_setting_repeats_the_stages_that_read_it_in_any_way(tmp_path, work):
    assert [computes(Later(notch=notch), tmp_path, work) for notch in (0, 0, 50)] == [True, False, True]


def test_a_later_setting_repeats_all_that_uses_the_samples(tmp_path):
    eeg = write_raw(tmp_path / "a_raw.fif", noise(2))
    inputs = pipeline.check(Settings(eeg=eeg)).inputs
    plain, named, notched = (
        Fingerprints(Later(eeg=eeg, **values)).recording(inputs)
        for values in ({}, {"id": "a"}, {"notch": 50})
    )
    assert plain == named != notched


def test_a_value_that_cannot_be_stored_is_computed_every_time(tmp_path):
    assert [computes(Settings(), tmp_path, lambda _: {1, 2}) for _ in range(2)] == [True, True]


def test_heads_are_made_only_by_the_code_that_their_key_covers():
    package, outside = Path(fingerprints.__file__).parents[1], set()
    for name in fingerprints._CODE:
        if HEAD_CODE.match(name) and name.endswith(".py") and not name.startswith("pipeline/"):
            for module in re.findall(r"from cortisource\.(\w+)", (package / name).read_text("utf-8")):
                if not HEAD_CODE.match(f"{module}/" if (package / module).is_dir() else f"{module}.py"):
                    outside.add((module, name.removesuffix(".py").split("/")[1]))
    # These read the electrodes, whose positions are in the key.
    assert outside <= {("recording", "electrodes"), ("recording", "simnibs_eeg")}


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
        found.append(Fingerprints(Settings(eeg=header)).setting("eeg"))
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
        return Fingerprints(Settings(**{key: tmp_path / given})).setting(key)

    first = after_writing(given if "." in given[1:] else f"{given}/1")
    assert first == after_writing(unused) != after_writing(used)


def test_links_that_lead_in_a_circle_add_nothing_to_a_folder(tmp_path):
    (tmp_path / "1.dcm").write_text("a slice")
    before = Fingerprints(Settings(t1=tmp_path)).setting("t1")
    for name in ("latest", "best"):
        (tmp_path / name).symlink_to(tmp_path)
    assert Fingerprints(Settings(t1=tmp_path)).setting("t1") == before


def test_a_result_comes_back_with_its_types_and_its_pictures_are_set_aside():
    values = {1: np.float32(0.1), "nan": float("nan"), "tuple": (Mark(1.0, 0.0, "é"), [None, True, 1, b"\0"])}
    maps = {"map": np.asfortranarray(np.arange(6.0).reshape(2, 3)), "names": np.array(["lh", "rh"])}
    items = [Picture("a", b"one", ""), Picture("a", b"two", ""), Table("", ("a",), [(np.int64(3),)])]
    result = Result(patch_maps=maps, findings=[Finding("a", "", values)], sections=[Section("", items)])
    packer = Packer()
    tree = json.loads(json.dumps(packer.pack(result)))
    assert repr(unpack(tree, packer.arrays, packer.pictures.get)) == repr(result)
    assert packer.pictures == {"a": b"one"}
    assert digest(items[0]) != digest(replace(items[0], png=b"other"))
    assert len({digest(value) for value in (1, 1.0, True, "1", [1], (1,), np.int8(1), np.ones(1, "i1"))}) == 8


def test_a_record_cannot_name_a_class_that_is_not_one_of_our_results():
    with pytest.raises(UnpackableError):
        unpack({"class": "pathlib:PosixPath", "fields": {}}, {}, bytes)
