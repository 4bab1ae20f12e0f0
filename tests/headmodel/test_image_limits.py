"""Images and archives that are damaged, or claim more than they hold."""

import gzip
import tarfile
import tracemalloc
import zipfile

import nibabel as nib
import numpy as np
import pytest

from cortisource import InputError
from cortisource.headmodel.mri import dicom
from cortisource.headmodel.mri.volume import read_volume


def nifti_bytes(**fields):
    content = nib.Nifti1Image(np.ones((20, 20, 20)), np.eye(4)).to_bytes()
    header = nib.Nifti1Header(content[:348])
    for key, value in fields.items():
        header[key] = value
    return header.binaryblock + content[348:]


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"dim": [3, 790, 790, 790, 1, 1, 1, 1]}, "bytes that its header states"),
        ({"dim": [3, 30000, 30000, 30000, 1, 1, 1, 1]}, "limit of 800³"),
        ({"vox_offset": 2**30}, "header claims"),
    ],
)
def test_a_header_that_lies_is_refused_without_allocating(tmp_path, name, fields, cause):
    (tmp_path / name).write_bytes((gzip.compress if name.endswith("gz") else bytes)(nifti_bytes(**fields)))
    tracemalloc.start()
    with pytest.raises(InputError, match=cause):
        read_volume(tmp_path / name, "T1")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


def test_one_changed_byte_in_a_compressed_image_is_found(tmp_path):
    content = bytearray(gzip.compress(nifti_bytes(), 0))
    content[5000] ^= 1
    (tmp_path / "a.nii.gz").write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        read_volume(tmp_path / "a.nii.gz", "T1")


def test_an_archive_is_not_unpacked_beyond_its_limit(tmp_path, monkeypatch):
    member = tarfile.TarInfo("slice")
    member.size = 5 * 2**30
    (tmp_path / "a.tar.gz").write_bytes(gzip.compress(member.tobuf() + bytes(10240)))
    with pytest.raises(InputError, match="over 4 GB"):
        read_volume(tmp_path / "a.tar.gz", "T1")
    monkeypatch.setattr(dicom, "MAX_UNPACKED_BYTES", 1500)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in "ab":
            archive.writestr(name, bytes(1000))
    with pytest.raises(InputError, match="unpacks to over"):
        read_volume(tmp_path / "a.zip", "T1")
