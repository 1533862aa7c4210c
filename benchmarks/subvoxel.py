"""The simulations of Van Leemput et al. (2003), Tables I to III: ``python -m benchmarks.subvoxel``."""

import argparse
import tempfile
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import numpy as np

from nipype_tissue.core.segmentation import Estimate, fit_tissues
from nipype_tissue.core.segmentation._metropolis import SubvoxelChain
from nipype_tissue.core.segmentation._subvoxels import Subdivision
from nipype_tissue.core.segmentation.classes import compositions
from nipype_tissue.core.segmentation.lattice import Lattice
from nipype_tissue.core.segmentation.models import MODELS, IntensityModel, Samples
from nipype_tissue.core.tissues import TISSUES
from nipype_tissue.core.volume import Array, Volume
from nipype_tissue.methods import Method, get_method

from ._process import run_tool
from ._scores import brainweb_fractions, fraction_errors, load, tissue_dice
from ._tables import slashed, table


@dataclass(frozen=True, eq=False)
class Case:
    """The parameters of one row of a table. Means and covariances are a subvoxel's, as in the paper."""

    name: str
    side: int
    """Subvoxels along each side of a pixel."""
    beta: float
    costs: tuple[float, float, float]
    means: Array
    covariances: Array


_SHAPES = np.array([[[100.0, 0], [0, 16]], [[58, -42], [-42, 58]]])
TABLES = {
    "I": [
        Case(f"r = {root}²", 3, 1.0, (0, 0, 0), np.array([[70.0, 70], [100, 100]]), root**2 * _SHAPES)
        for root in (1, 3.3, 6.6, 10)
    ],
    "II": [
        Case(f"a₁ = {cost}", 3, 0.85, (cost, 0, 0), np.array([[70.0], [90]]), np.full((2, 1, 1), 10.0))
        for cost in (0, 0.004, 0.008, 0.012)
    ],
    "III": [
        Case(
            f"β = {beta}", 2, beta, (0.025, 0.01, 0), np.array([[80.0], [93], [100]]), np.full((3, 1, 1), 5.0)
        )
        for beta in (0.95, 0.9, 0.85, 0.8)
    ],
}


def simulate(case: Case, seed: int, pixels: int = 100, sweeps: int = 1000) -> tuple[Volume, Array]:
    """An image and its (tissue, 1, row, column) fractions, drawn from model C (section IV-A)."""
    random, size = np.random.default_rng(seed), case.side**2
    mask = Volume(np.ones((1, pixels, pixels), bool), np.eye(4))
    lattice = Lattice(mask.data, mask.grid)
    subdivision = Subdivision((1, case.side, case.side), tuple(range(len(case.means))))
    chain = SubvoxelChain(lattice, subdivision, random.integers(len(case.means), size=len(lattice)), seed)
    no_data, tally = np.zeros((2, len(subdivision.classes), len(lattice)), np.float32)
    for _ in range(sweeps):
        tally[:] = 0
        chain.sweep(no_data, case.beta, np.array(case.costs, float), tally)
    fractions = compositions(subdivision.classes).T @ tally

    amounts = size * fractions[: len(case.means)].T
    factors = np.linalg.cholesky(np.tensordot(amounts, case.covariances, 1))
    noise = factors @ random.standard_normal((len(lattice), case.means.shape[1], 1))
    values = (amounts @ case.means + noise[:, :, 0]).T.astype(np.float32)
    return mask.with_data(lattice.scatter(values)), lattice.scatter(fractions)


def fit(case: Case, image: Volume, name: str, seed: int) -> Estimate:
    """Run a method from the paper's start: the true means plus noise, and five times the mean covariance."""
    method = get_method(name, subvoxels=f"1x{case.side}x{case.side}", sampling_mm=0.0, seed=seed)
    tissues, size, covariance = len(case.means), case.side**2, case.covariances.mean(axis=0)
    errors = np.random.default_rng([seed, 1]).multivariate_normal(
        np.zeros(len(covariance)), covariance, tissues
    )
    make_model = MODELS[method.model]

    def started(samples: Samples, method: Method) -> IntensityModel:
        model = make_model(samples, method)
        model.means[:tissues], model.covariances[:] = size * (case.means + errors), 5 * size * covariance
        return model

    # These labels only say which tissues there are.
    labels = np.resize(np.arange(1, tissues + 1), image.grid.shape)
    with patch.dict(MODELS, {method.model: started}):
        return fit_tissues(image, labels > 0, labels, method, noise=[1.0] * len(covariance))


def volume_errors(estimate: Estimate, fractions: Array) -> Array:
    """The error of each tissue's expected volume, in percent."""
    true = fractions.sum(axis=(1, 2, 3), dtype=np.float64)
    found = estimate.fit.posteriors.sum(axis=1, dtype=np.float64) @ compositions(estimate.fit.classes)
    return 100 * (found[true > 0] / true[true > 0] - 1)


def simulations(name: str, seeds: int) -> str:
    """One of the paper's tables. A cell has the worst tissue's error for each image and start."""
    models, rows = "bc" if name == "III" else "abc", []
    for case in TABLES[name]:
        errors, mixed, betas = np.zeros((len(models), seeds)), [], []
        for seed in range(seeds):
            image, fractions = simulate(case, seed)
            estimates = [fit(case, image, f"subvoxel-{model}", seed) for model in models]
            errors[:, seed] = [np.abs(volume_errors(e, fractions)).max() for e in estimates]
            mixed.append(np.mean(fractions.max(axis=0) < 1))
            betas.append(estimates[-1].model.estimates()["beta"])
        cells = (slashed(row, ".1f") for row in errors)
        rows.append([case.name, f"{np.mean(mixed):.0%}", *cells, slashed(betas, ".2f")])
    return table([f"Table {name}", "mixed", *models.upper(), "β found"], rows)


def brainweb(data: Path, models: str, threads: int) -> str:
    """The command on BrainWeb's 1 mm T1w with 3 % noise and 20 % bias, given its mask."""
    folder, rows = data / "brainweb", []
    for model in models:
        with tempfile.TemporaryDirectory() as out:
            options = ["--mask", folder / "mask.nii.gz", "--bias", "--no-report", "--threads", threads]
            scan, method = folder / "pn3rf20_T1w.nii.gz", f"subvoxel-{model}"
            usage = run_tool("segment", scan, "-o", out, "--method", method, *options)
            dice = tissue_dice(load(folder / "truth_dseg.nii.gz"), load(Path(out, "pn3rf20_dseg.nii.gz")))
            maps = np.stack([load(Path(out, f"pn3rf20_label-{t}_probseg.nii.gz")) for t in TISSUES])
        rmse, errors = fraction_errors(brainweb_fractions(data), maps)
        cost = f"{usage.cpu_seconds:.0f}", f"{usage.peak_gb:.1f}"
        rows.append([method, slashed(dice), f"{rmse:.3f}", slashed(errors, "+.1f"), *cost])
    return table(["method", "Dice GM / WM / CSF", "fraction RMSE", "volume error, %", "CPU s", "GB"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--seeds", type=int, default=2, help="images, and starts, for each row")
    parser.add_argument("--brainweb", type=Path, metavar="DATA", help="segment this folder's brain instead")
    parser.add_argument("--models", default="abc", help="those to run on the brain")
    parser.add_argument("--threads", type=int, default=2)
    args = parser.parse_args()
    if args.brainweb:
        print(brainweb(args.brainweb, args.models, args.threads))
        return
    for name in args.tables:
        print(simulations(name, args.seeds), flush=True)


if __name__ == "__main__":
    main()
