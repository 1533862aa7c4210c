"""Each hot kernel's time beside what one core's memory bandwidth and vector units allow.

python -m benchmarks.kernels
"""

import timeit
from collections.abc import Callable

import numpy as np

from nipype_tissue.core import denoising
from nipype_tissue.core.head._convolution import Direct, Winograd, features
from nipype_tissue.core.numerics.filters import gaussian
from nipype_tissue.core.registration import _forces, _interpolation, resample
from nipype_tissue.core.segmentation._spatial import SpatialPrior
from nipype_tissue.core.segmentation._sweeps import sweep
from nipype_tissue.core.segmentation.lattice import Lattice
from nipype_tissue.core.volume import Grid, Volume
from nipype_tissue.pipeline import computing

from ._tables import table

_SHAPE = (160, 192, 160)  # the box around a 1 mm brain
_MARGIN = 4
_CLASSES = 6
_SIDE = 384  # of matrices whose product BLAS finds at the full rate of the vector units


def least_seconds(run: Callable[[], object]) -> float:
    return min(timeit.repeat(run, number=1, repeat=5))


def limits() -> tuple[float, float]:
    """Bytes and floating-point operations per second."""
    source, target = np.ones((2, 50_000_000), np.float32)
    square, product = np.ones((2, _SIDE, _SIDE), np.float32)
    with computing(1):
        multiplying = (
            least_seconds(lambda: [np.matmul(square, square, out=product) for _ in range(100)]) / 100
        )
    return 2 * source.nbytes / least_seconds(lambda: np.copyto(target, source)), 2 * _SIDE**3 / multiplying


def _cases() -> dict[str, tuple[Callable[[], object], float, float]]:
    """Each kernel's call, with the least bytes that it moves and the operations that it does."""
    random = np.random.default_rng(0)
    image = random.standard_normal(_SHAPE, np.float32)
    out, size, one = np.empty(_SHAPE, np.float32), image.size, np.float32(1)
    inside = np.pad(np.ones(np.subtract(_SHAPE, 2 * _MARGIN), bool), _MARGIN)
    planes, lines = (denoising._spans(inside, length) for length in (image[0].size, _SHAPE[2]))
    patched, guided = (int(np.diff(spans).sum()) for spans in (planes, lines))
    near, far = (denoising._offsets(image, r) for r in (denoising._PATCH_SEARCH, denoising._GUIDED_SEARCH))
    grid = Grid(_SHAPE, np.eye(4))
    turned = Volume(image, np.eye(4) + 0.03 * np.pad(random.standard_normal((3, 4)), [(0, 1), (0, 0)]))
    lattice = Lattice(np.ones(_SHAPE, bool), grid)
    evidence, state = random.random((2, _CLASSES, size), np.float32)
    prior = SpatialPrior(np.eye(_CLASSES), 0.4)
    doubled, other = grid.crop((slice(None, None, 2),) * 3), image[::-1].copy()
    nodes = 2 * np.indices(doubled.shape, np.float32) + random.random((3, *doubled.shape), np.float32)
    rows, terms = _forces.row_spans(np.ones(doubled.shape, bool)), np.empty((4, *doubled.shape), np.float32)
    coarse = Volume(nodes[0], doubled.affine)
    cells, filters = features(2, doubled.shape), random.standard_normal((48, 32, 3, 3, 3), np.float32)
    cells[:] = random.random(cells.shape, np.float32)
    keeping, halving = Winograd.of(filters[:32], np.zeros(32)), Direct.of(filters, np.zeros(48))
    kept = features(2, doubled.shape)
    return {
        # Winograd's algorithm needs 27 / 4 multiplications for each pair of channels.
        "convolution, 32 channels": (lambda: keeping(cells, out=kept), 32 * size, 13.5 * 32**2 * size / 8),
        "the same, halving the grid": (lambda: halving(cells), 19 * size, 54 * 32 * 48 * size / 64),
        "Gaussian, 9 taps per axis": (lambda: gaussian(image, 1.3), 8 * size, 54 * size),
        "trilinear resampling": (lambda: resample(turned, grid), 8 * size, 33 * size),
        "the same, to a finer grid with the same axes": (
            lambda: resample(coarse, grid),
            4.5 * size,
            7.5 * size,
        ),
        "demons, warping": (
            lambda: _interpolation.warp_doubled(0, len(rows), image, nodes, rows, out),
            9.5 * size,
            45 * size,
        ),
        "demons, forces": (
            lambda: _forces.forces(0, len(rows), image, other, nodes, rows, 0.8, False, terms),
            11.5 * size,
            41 * size,
        ),
        "non-local means, patches": (
            lambda: denoising._patch_means(
                0, len(image), image, planes, near, image[0].size, _SHAPE[2], one, out
            ),
            8 * patched,
            25 * len(near) * patched,
        ),
        "non-local means, guided": (
            lambda: denoising._guided_means(0, len(lines), image, image, image, lines, far, one, out),
            16 * guided,
            16 * len(far) * guided,
        ),
        "mean-field sweep, 6 classes": (
            lambda: sweep(lattice, prior, evidence, state),
            (8 + 12 * _CLASSES) * size,
            (12 + 2 * _CLASSES + 22) * _CLASSES * size,
        ),
    }


def kernel_table() -> str:
    """The table, under a line that gives the two limits."""
    # The limits are the best that any spell of the machine gives, so that no kernel is flattered.
    cases = _cases()
    timed = [(least_seconds(run), limits()) for run, _, _ in cases.values()]
    bandwidth, rate = np.max([allowed for _, allowed in timed], axis=0)
    rows = []
    for (name, (_, moved, operations)), (seconds, _) in zip(cases.items(), timed, strict=True):
        times = seconds, moved / bandwidth, operations / rate
        rows.append([name, *(f"{1000 * t:.1f}" for t in times), f"{max(times[1:]) / times[0]:.0%}"])
    header = ["kernel", "ms", "memory allows, ms", "vector units allow, ms", "share of the limit"]
    measured = (
        f"One core copies {bandwidth / 1e9:.0f} GB/s, and does {rate / 1e9:.0f} GFLOP/s in a matrix product."
    )
    return f"{measured}\n\n{table(header, rows)}"


if __name__ == "__main__":
    print(kernel_table())
