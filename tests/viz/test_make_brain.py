import numpy as np
import pandas as pd
import pytest
from small_patient import small_head

from cortisource import InputError
from cortisource.viz import make_brain, render

HEAD = small_head()


def picture_from_above(values, **options):
    if render.available_renderer() != "pyvista":
        pytest.skip("OpenGL is missing")
    brain = make_brain(HEAD, values, label="Height", unit="mm", view="Above", off_screen=True, **options)
    picture = np.array(brain.screenshot(), int)[150:680, :, :3]
    props = brain.renderer.GetViewProps()
    letters = {p.input: p.position[0] for p in props if type(p).__name__ == "Label"}
    brain.close()
    assert letters["L"] < 0 < letters["R"]
    return picture


@pytest.mark.parametrize(("hemi", "other"), [("lh", "rh"), ("rh", "lh")])
def test_a_map_and_an_outline_appear_on_their_own_sides(hemi, other):
    high = HEAD.patches.position[:, 2] > 40
    values = pd.Series(np.where(HEAD.patches.hemi == hemi, HEAD.patches.position[:, 2], -99))
    picture = picture_from_above(values[::-1], outline={"Resection": high & (HEAD.patches.hemi == other)})
    red, green, blue = np.moveaxis(picture, -1, 0)
    yellow, outlined = (red > blue + 80) & (green > blue + 80), (green > 200) & (red < 40)
    for pixels, side in ((yellow, hemi), (outlined, other)):
        columns = np.nonzero(pixels)[1]
        assert len(columns) > 50
        assert ((columns < picture.shape[1] / 2) == (side == "lh")).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"values": np.ones(79)}, "80 patches"),
        ({"outline": np.ones(3)}, "outline"),
        ({"top": 5}, "share"),
        ({"view": "top"}, "Above"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        make_brain(HEAD, **{"values": np.ones(80)} | options)
