"""DICOM series whose geometry is known: a simulated ball must keep its place and its shape."""

import numpy as np
import pytest
from dicom_files import CENTRE, write_series

from cortisource import InputError
from cortisource.headmodel.mri.volume import read_volume

EVEN = list(np.arange(0, 88, 4.0))
UNEVEN = [*np.arange(0, 30, 2.5), *np.arange(30, 90, 5.0)]


@pytest.mark.parametrize(
    ("heights", "tilt"), [(EVEN, 0), (EVEN[::-1], 20), (EVEN, -15), (UNEVEN, 0), (UNEVEN[::-1], -15)]
)
def test_a_ball_keeps_its_place_and_shape_under_any_tilt_and_spacing(tmp_path, heights, tilt):
    files = write_series(tmp_path, heights, tilt=tilt)
    volume = read_volume(tmp_path, "CT")
    assert set(tmp_path.iterdir()) == set(files)
    points, weights = volume.grid.points().reshape(-1, 3), volume.values.ravel()
    np.testing.assert_allclose(np.average(points, axis=0, weights=weights), CENTRE, atol=0.2)
    # Linear interpolation across 5 mm adds up to 25 / 6 mm² to the variance.
    np.testing.assert_allclose(np.cov(points.T, aweights=weights), 64 * np.eye(3), atol=4.2)


@pytest.mark.parametrize("lost", [1, 7, 17])
@pytest.mark.parametrize("renumbered", [False, True])
def test_a_lost_slice_is_not_taken_for_a_change_of_spacing(tmp_path, lost, renumbered):
    kept = [n for n in range(len(UNEVEN)) if n != lost]
    write_series(tmp_path, [UNEVEN[n] for n in kept], instances=None if renumbered else [n + 1 for n in kept])
    with pytest.raises(InputError, match="missing"):
        read_volume(tmp_path, "CT")


def test_one_file_stands_for_its_series_and_the_faults_of_others_do_not_count(tmp_path):
    sound = write_series(tmp_path, EVEN, number=2, peak=2000)
    tilted = write_series(tmp_path, EVEN, number=2, uid="2.25.77", tilt=15, peak=3000)
    write_series(tmp_path, UNEVEN, number=1)[5].unlink()
    with pytest.raises(InputError, match=r"several volumes \(series_1, series_2, series_2\)"):
        read_volume(tmp_path, "CT")
    for files, peak in ((sound, 2000), (tilted, 3000)):
        assert read_volume(files[3], "CT").values.max() == pytest.approx(peak, rel=0.05)
