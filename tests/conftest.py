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
def template_head():
    from cortisource.headmodel import make_template_head

    return make_template_head()


@pytest.fixture(scope="session")
def freesurfer_subject_head(data):
    """Our own head model of the T1 that FreeSurfer's results are known for."""
    from cortisource.headmodel import make_head

    return make_head(data / "mri/freesurfer-subject/mri/T1.mgz")


@pytest.fixture(scope="session")
def sample_head(data):
    from cortisource.headmodel import make_head

    return make_head(data / "mne-sample/T1.mgz")
