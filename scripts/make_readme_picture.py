"""Draw the README's picture from the demo's results.

python scripts/make_readme_picture.py demo-output docs/figures/colin27.png
"""

import sys
from pathlib import Path

import numpy as np
from PIL import Image

from nipype_tissue.core.tissues import TISSUES
from nipype_tissue.data import demo_path
from nipype_tissue.io import read_map

COLOURS = np.array([(230, 159, 0), (240, 240, 240), (0, 114, 178)])  # GM, WM, CSF
SLICES = (82, 104, 74)


def main(results: Path, picture: Path) -> None:
    head = read_map(demo_path()).data
    grey = np.repeat((head / np.percentile(head, 99.5)).clip(0, 1)[..., None] * 255, 3, axis=-1)
    fractions = np.stack(
        [read_map(next(results.glob(f"*{t}_probseg.nii.gz"))).data for t in TISSUES], axis=-1
    )
    tissues = fractions @ COLOURS + (1 - fractions.sum(axis=-1, keepdims=True)) * 0.6 * grey
    panels = [
        np.take(image, index, axis)[::-1] for axis, index in enumerate(SLICES) for image in (grey, tissues)
    ]
    height = max(map(len, panels))
    row = np.hstack([np.pad(p, [((height - len(p)) // 2,) * 2, (0, 0), (0, 0)]) for p in panels])
    Image.fromarray(row.clip(0, 255).astype(np.uint8)).save(picture, optimize=True)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
