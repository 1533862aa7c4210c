"""``nipype-tissue warmup``: fill the cache of compiled kernels."""

import argparse
import sys
import time


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-v", "--verbose", action="store_true", help="show tracebacks")


def run(args: argparse.Namespace) -> None:
    from ..api.segmentation import segment
    from ..data import template_path

    print("Compiling for this machine, which takes up to a minute if it has not been done.", file=sys.stderr)
    began = time.monotonic()
    # Running the pipeline on a small head compiles just what a real run needs.
    segment(template_path("2mm_T1w"), regions=True, thickness=True, output_spaces="MNI152NLin2009cAsym:res-2")
    _compile_unfolding()
    _compile_fusion()
    _compile_averaging()
    _compile_change()
    print(f"Ready after {time.monotonic() - began:.0f} s.", file=sys.stderr)


def _compile_unfolding() -> None:
    """The template's warp to itself has no strain to relax."""
    import numpy as np

    from ..core.morphometry.normalisation import limit_strain
    from ..core.volume import Volume

    field = np.zeros((3, 3, 3, 3), np.float32)
    field[:, 1, 1, 1] = 2
    limit_strain(Volume(field, np.eye(4)))


def _compile_change() -> None:
    """``longitudinal`` has one kernel of its own."""
    import numpy as np

    from ..core.change import cubic_at
    from ..core.volume import Volume

    cubic_at(Volume(np.ones((2, 2, 2), np.float32), np.eye(4)), np.eye(4), np.zeros((3, 1)))


def _compile_averaging() -> None:
    import numpy as np

    from ..core.registration.averaging import voxel_means
    from ..core.volume import Volume

    maps = Volume(np.ones((3, 2, 2, 2), np.float32), np.eye(4))
    voxel_means(maps, maps.grid)


def _compile_fusion() -> None:
    """All else that ``--atlases`` needs, it shares with the template."""
    import numpy as np

    from ..core.fusion import WarpedAtlas, fuse_labels
    from ..core.volume import Volume
    from ..methods import Fusion

    image = np.ones((2, 2, 2), np.float32)
    atlas = WarpedAtlas(image, np.arange(image.size).reshape(image.shape))
    for fusion in "joint", "patch":
        fuse_labels(Volume(image, np.eye(4)), [atlas], Fusion(fusion=fusion))
