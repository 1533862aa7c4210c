"""A scan and its outlines in one small picture."""

import io

import numpy as np
from PIL import Image, ImageColor

from ..core.tissues import WM
from ..core.volume import Array, Volume
from ._colours import SKY, YELLOW
from ._slices import AXIAL, CORONAL, SAGITTAL, Slicer, border, grey

SIZE = (420, 150)
_OVERSAMPLING = 2


def draw_thumbnail(scan: Volume, labels: Array) -> bytes:
    """A JPEG of three slices, with the outlines of the brain and the WM. The face is cropped away."""
    slicer = Slicer(scan.with_data(labels > 0))
    views = [slicer.view(*place) for place in ((SAGITTAL, 0.42), (CORONAL, 0.4), (AXIAL, 0.58))]
    brain = np.concatenate([view.cut(scan.data)[view.cut(labels) > 0] for view in views])
    top = 1.1 * float(np.percentile(brain, 99)) if brain.size else 1.0
    width, height = (_OVERSAMPLING * side for side in SIZE)
    sizes_mm = np.array([view.size_mm for view in views])
    scale = min(width / sizes_mm[:, 0].sum(), height / sizes_mm[:, 1].max())
    picture, left = Image.new("RGB", (width, height)), int(width - scale * sizes_mm[:, 0].sum()) // 2
    for view, (wide, tall) in zip(views, np.maximum(sizes_mm * scale, 1).astype(int).tolist(), strict=True):
        tile = np.array(grey(view.cut(scan.data), 0, top).resize((wide, tall)).convert("RGB"))
        for region, colour in (view.cut(labels) == WM + 1, SKY), (view.cut(labels) > 0, YELLOW):
            tile[border(region, (tall, wide))] = ImageColor.getrgb(colour)
        picture.paste(Image.fromarray(tile), (left, (height - tall) // 2))
        left += wide
    buffer = io.BytesIO()
    picture.reduce(_OVERSAMPLING).save(buffer, "JPEG", quality=70)
    return buffer.getvalue()
