import fcntl
import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    """The folder of real MRIs and recordings; tests that need it are skipped where it is absent."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("CORTISOURCE_DATA", default))
    if not folder.is_dir():
        pytest.skip(f"no real test data in {folder}; set CORTISOURCE_DATA")
    return folder


@pytest.fixture(scope="session")
def built_once(tmp_path_factory):
    """Builds a head in the first worker that asks for it. The others read it from disk."""
    from cortisource.headmodel import read_head, write_head

    root = tmp_path_factory.getbasetemp()
    root = root.parent if "PYTEST_XDIST_WORKER" in os.environ else root

    def head(name, build):
        with (root / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if (root / name / "head.json").exists():
                return read_head(root / name)
            write_head(built := build(), root / name)
            return built

    return head


@pytest.fixture(scope="session")
def template_head(built_once):
    from cortisource.headmodel import make_template_head

    return built_once("template", make_template_head)


@pytest.fixture(scope="session")
def freesurfer_subject_head(data, built_once):
    """Our own head model of the T1 that FreeSurfer's results are known for."""
    from cortisource.headmodel import make_head

    return built_once("subject", lambda: make_head(data / "mri/freesurfer-subject/mri/T1.mgz"))


@pytest.fixture(scope="session")
def sample_head(data, built_once):
    from cortisource.headmodel import make_head

    return built_once("sample", lambda: make_head(data / "mne-sample/T1.mgz"))
