import numpy as np
from nibabel.affines import apply_affine
from toy_head import TO_SCANNER, toy_head

from cortisource.clinical import read_zone
from cortisource.viz.slices import plot_slices, zone_middle


def test_a_left_frontal_zone_is_drawn_towards_the_labels_l_and_front_however_the_head_lies():
    head, centre = toy_head(), apply_affine(TO_SCANNER, (-53, 50, 0))
    zone = read_zone("sphere mni -53 50 0 18", head)
    assert np.linalg.norm(zone_middle(*zone.volume) - centre) < 3
    values = np.where(zone.inside, 1.0, np.nan)
    figure = plot_slices(head, {"Here": centre}, {"Resection": zone.volume}, values=values, peak=centre)
    for axes, expected in zip(figure.axes, ("L", "L", "front"), strict=False):
        coloured = ~axes.images[1].get_array().mask
        outline = axes.collections[0].get_paths()[0].vertices
        for x in (np.nonzero(coloured)[1].mean(), outline[:, 0].mean(), axes.lines[0].get_xdata()[0]):
            assert axes.texts[int(x > coloured.shape[1] / 2)].get_text() == expected
    assert "left side" in figure.axes[2].get_title()
    medial = plot_slices(head, {"Here": apply_affine(TO_SCANNER, (1, 0, 0))}, {})
    assert "Sagittal, midline" in medial.axes[2].get_title()
