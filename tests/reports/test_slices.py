import base64
import io
from itertools import permutations, product
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from nipype_tissue.core.volume import Volume
from nipype_tissue.reports._slices import AXIAL, CORONAL, SAGITTAL, Outline, Slicer, grey, slice_row


def world(spacing, half_width=60):
    """A RAS grid around the origin, whose values are each voxel's x, y and z."""
    axes = [np.arange(-half_width, half_width + 1e-6, step) for step in spacing]
    affine = np.diag([*spacing, 1.0])
    affine[:3, 3] = -half_width
    return Volume(np.array(np.meshgrid(*axes, indexing="ij")), affine)


@pytest.mark.parametrize(("plane", "across", "up"), [(AXIAL, 0, 1), (CORONAL, 0, 2), (SAGITTAL, 1, 2)])
def test_left_is_left_and_up_is_up_in_all_48_orientations(plane, across, up):
    ras = world((10, 12, 15))
    for order, steps in product(permutations(range(3)), product((1, -1), repeat=3)):
        turned = Volume(ras.data.transpose(0, *np.add(order, 1)), ras.affine[:, [*order, 3]])
        turned = turned.crop(tuple(slice(None, None, step) for step in steps))
        slicer = Slicer(turned.with_data(np.ones(turned.grid.shape, bool)))
        view = slicer.view(plane, 0)
        assert (np.diff(view.cut(turned.data[across]), axis=1) > 0).all()
        assert (np.diff(view.cut(turned.data[up]), axis=0) < 0).all()
        assert (view.cut(turned.data[plane]) == -60).all()
        assert view.caption == ("x = -60 mm, left", "y = -60 mm", "z = -60 mm")[plane]
        last = slicer.view(plane, slicer.position_of(turned.data[plane] == 60, plane))
        assert (last.cut(turned.data[plane]) == 60).all()


@pytest.mark.parametrize("spacing", [(1, 1, 1), (1, 1, 5), (4, 0.8, 2)])
@pytest.mark.parametrize(("plane", "sides"), [(AXIAL, "LR"), (CORONAL, "LR"), (SAGITTAL, "PA")])
def test_a_ball_is_drawn_round_with_its_outline_on_its_edge(spacing, plane, sides):
    points = world(spacing)
    ball = np.linalg.norm(points.data, axis=0) < 50
    view = Slicer(points.with_data(ball)).view(plane, 0.5)
    outline = Outline("ball", "#ff8000", lambda view: view.cut(ball))
    svg = ElementTree.fromstring(
        slice_row([view], lambda v: grey(v.cut(ball), 0.0, 1.0), [outline], title="")
    )
    under, over = (
        Image.open(io.BytesIO(base64.b64decode(layer.get("href").split(",")[1])))
        for layer in svg.iter("image")
    )
    left, top, right, bottom = box = under.point(lambda level: 255 * (level > 127)).getbbox()
    assert (right - left) / (bottom - top) == pytest.approx(1, abs=0.06)
    np.testing.assert_allclose(np.divide(over.convert("RGBA").getbbox(), 2), box, atol=3)
    assert {colour for _, colour in over.convert("RGBA").getcolors()} == {(0, 0, 0, 0), (255, 128, 0, 255)}
    marks = sorted((float(text.get("x")), text.text) for text in svg.iterfind("text[@class='side']"))
    assert "".join(text for _, text in marks) == sides


def test_sampling_another_grid_is_trilinear_in_world_space():
    points = world((3, 4, 5), 30)
    view = Slicer(points.with_data(np.ones(points.grid.shape, bool))).view(CORONAL, 0.4)
    affine = np.array([[0, -7, 1, 50], [7, 0, 0, -60], [0, 1, 7, -70], [0, 0, 0, 1.0]])
    other = Volume(np.random.default_rng(0).random((20, 20, 20)), affine)
    expected = ndimage.affine_transform(
        other.data, np.linalg.inv(affine) @ points.affine, output_shape=points.grid.shape, order=1
    )
    np.testing.assert_allclose(view.sample(other), view.cut(expected), atol=1e-5)
    affine[0, 3] = 900
    assert not view.sample(other).any()
