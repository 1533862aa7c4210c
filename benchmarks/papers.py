"""The experiments of Bach Cuadra et al. (2005), Mat (2009) and Dugas-Phocion et al. (2004), on BrainWeb.

python -m benchmarks.papers DATA_DIR {bach-cuadra,mat,dugas-phocion}
"""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nipype_tissue.core.metrics.scores import five_class_scores
from nipype_tissue.core.numerics.filters import gaussian
from nipype_tissue.core.partial_volume import TissueMaps, estimate_fractions
from nipype_tissue.core.registration import Transform, resample
from nipype_tissue.core.segmentation import Estimate, Priors, fit_tissues, initialise
from nipype_tissue.core.simulation.phantoms import simulate
from nipype_tissue.core.stripping import align_template
from nipype_tissue.core.tissues import CSF
from nipype_tissue.core.volume import Array, Volume
from nipype_tissue.io import read_labels, read_map, read_mask, read_scan
from nipype_tissue.io.atlases.template import read_template
from nipype_tissue.methods import get_method

from ._scores import EVEN, brainweb_fractions, dice, tissue_dice
from ._tables import slashed, table

TABLE_III = {
    "fgmm": (66.67, 1.13),
    "ghmrf": (76.68, 0.28),
    "gpv": (65.58, 1.60),
    "gpv-hmrf": (77.70, 0.20),
    "gpv-hmrf-ap": (77.45, 0.19),
    "ep": (65.61, 1.06),
    "np-hmrf": (69.51, 0.43),
}
"""Bach Cuadra's PerGood and PerFault at 7 % noise and 20 % bias."""

TABLE_1 = {"gaussian": (160.2, 145.2), "fixed-mixtures": (167.9, 159.6), "vessels": (58.3, 60.5)}
"""Dugas-Phocion's standard deviation of CSF on T2w and PDw, by the name of our model."""

VESSEL_MEANS = {"T2w": (490, 360, 1000, 300), "PDw": (1000, 820, 1100, 450)}
"""GM, WM, CSF and vessels."""


def segment(
    channels: Sequence[Volume],
    mask: Array,
    name: str,
    *,
    contrasts: Sequence[str] = ("T1w",),
    priors: Priors | None = None,
    **changes: Any,
) -> tuple[Estimate, TissueMaps]:
    """What the tissue workflow does for a method that does not denoise, with no files."""
    method = get_method(name, **changes)
    images = Volume(np.stack([channel.data for channel in channels]), channels[0].affine)
    labels = initialise(
        images, mask, strategy=method.initialisation, contrasts=contrasts, priors=priors, flatten=method.bias
    )
    estimate = fit_tissues(images, mask, labels, method, noise=[0] * len(channels), priors=priors)
    return estimate, estimate_fractions(estimate.fit)


def template_priors(scan: Volume, mask: Array, *, warp: bool = True) -> Priors:
    """The template's tissues over a scan."""
    template = read_template()
    fit = align_template(scan, template, mask=mask)
    affine = Transform(fit.grid, fit.transform.moving, fit.transform.affine)
    return Priors(resample(template.tissues, fit.grid, fit.transform if warp else affine))


def bach_cuadra(data: Path, names: Sequence[str] = tuple(TABLE_III)) -> Iterator[tuple[str, dict]]:
    """Each method's five-class scores on pn7rf20, at the voxels whose fractions are known."""
    folder = data / "brainweb"
    scan = read_scan(folder / "pn7rf20_T1w.nii.gz")
    mask = read_mask(folder / "mask.nii.gz", scan).data
    gm, wm, csf = brainweb_fractions(data) > 0

    def even(image: Array) -> Array:
        return scan.geometry.to_file_order(image)[EVEN]

    truth = np.select([csf & gm, gm & wm, csf, gm, wm], [2, 4, 1, 3, 5]) * even(mask)
    for name in names:
        priors = None if get_method(name).atlas == "none" else template_priors(scan, mask)
        mixels = segment([scan], mask, name, priors=priors)[1].mixels
        assert mixels is not None
        yield name, five_class_scores(truth, even(mixels))


def mat(data: Path, name: str, noise: float = 5.0) -> dict[str, float]:
    """Mean Dice on the spin-echo T1w, T2w and both, with Rician noise in percent of the brightest tissue."""
    folder, generator = data / "brainweb/spin_echo", np.random.default_rng(0)
    truth = read_labels(folder / "truth_dseg.nii.gz")
    mask, scans = read_mask(folder / "mask.nii.gz", truth).data, {}
    for contrast, stem in ("T1w", "TR0600_TE010_pn1"), ("T2w", "TR3000_TE100_pn0"):
        scan = read_scan(folder / f"{stem}.nii.gz")
        spread = noise / 100 * max(np.median(scan.data[truth.data == label]) for label in (1, 2, 3))
        real, imaginary = np.float32(spread) * generator.standard_normal((2, *mask.shape), np.float32)
        scans[contrast] = scan.with_data(np.hypot(scan.data + real, imaginary))
    scores = {}
    for contrasts in ["T1w"], ["T2w"], ["T1w", "T2w"]:
        labels = segment([scans[c] for c in contrasts], mask, name, contrasts=contrasts)[1].labels
        scores[" + ".join(contrasts)] = float(np.mean(tissue_dice(truth.data, labels)))
    return scores


def with_vessels(fractions: Volume, width: float = 1.0) -> Volume:
    """GM, WM, CSF and vessels: random blobs, with soft edges, that fill part of the outer CSF."""
    maps, sigma = fractions.data, np.full(3, width)
    blobs = gaussian(np.random.default_rng(0).standard_normal(maps.shape[1:], np.float32), sigma)
    outer = gaussian(maps.sum(axis=0), 4 * sigma) < 0.98
    vessels = np.clip(0.5 + 3 * blobs / blobs.std(), 0, 1) * outer * maps[CSF] * (maps[CSF] > 0.8)
    maps = np.concatenate([maps, vessels[None]])
    maps[CSF] -= vessels
    return fractions.with_data(maps)


def dugas_phocion(data: Path) -> Iterator[tuple[str, Array, float, float]]:
    """Each model's (channel, tissue) standard deviations, and the Dice and volume error of its vessels."""
    stems = "fraction_GM", "estimated_fraction_WM", "estimated_fraction_CSF"
    maps = [read_map(data / f"brainweb/{stem}.nii.gz") for stem in stems]
    truth = with_vessels(Volume(np.stack([scan.data for scan in maps]), maps[0].affine), 2.0)
    made = [simulate(truth, means, noise=4, seed=seed) for seed, means in enumerate(VESSEL_MEANS.values())]
    mask, vessels = truth.data.sum(axis=0) > 0.95, truth.data[-1]
    priors = template_priors(made[0].image, mask, warp=False)
    for model in TABLE_1:
        estimate, found = segment([m.image for m in made], mask, "pve-vessels", priors=priors, model=model)
        share = found.extras.get("vessel", np.zeros_like(vessels))
        spreads = np.sqrt(np.diagonal(estimate.fit.covariances, 0, 1, 2)).T
        yield model, spreads, dice(share > 0.5, vessels > 0.5), 100 * (share.sum() / vessels[mask].sum() - 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("paper", choices=["bach-cuadra", "mat", "dugas-phocion"])
    parser.add_argument("--noise", type=float, default=5.0, help="percent, for mat")
    args, rows = parser.parse_args(), []
    if args.paper == "bach-cuadra":
        header = ["method", "PerGood", "paper", "PerFault", "paper"]
        for name, scores in bach_cuadra(args.data):
            figures = scores["PerGood"], TABLE_III[name][0], scores["PerFault"], TABLE_III[name][1]
            rows.append([f"`{name}`", *(f"{figure:.2f}" for figure in figures)])
    elif args.paper == "mat":
        header = ["method", "T1w", "T2w", "T1w + T2w"]
        for name in "otsu", "kmeans", "ml", "hmrf-hcf":
            rows.append([f"`{name}`", *(f"{mean:.3f}" for mean in mat(args.data, name, args.noise).values())])
    else:
        header = ["model", "T2w SD", "PDw SD", "paper's CSF, T2w / PDw", "vessel Dice", "vessel volume"]
        for model, spreads, overlap, error in dugas_phocion(args.data):
            cells = [slashed(row, ".0f") for row in (*spreads, TABLE_1[model])]
            rows.append(
                [f"`{model}`", *cells, *([f"{overlap:.2f}", f"{error:+.0f} %"] if overlap else ["", ""])]
            )
    print(table(header, rows))


if __name__ == "__main__":
    main()
