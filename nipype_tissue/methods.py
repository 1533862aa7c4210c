"""The table of segmentation methods: each is one choice of the engine's parts."""

import math
import re
from dataclasses import dataclass, field, fields, replace
from typing import Any

from .errors import InputError

__all__ = ["CONTRASTS", "METHODS", "Method", "get_method"]

CONTRASTS = ("T1w", "T2w", "PDw", "FLAIR")
MOST_SUBVOXELS = 32


def parse_subvoxels(text: str) -> tuple[int, ...]:
    """The counts in a text such as ``2x2x6``, and none for ``auto``."""
    match = re.fullmatch(r"(\d+)x(\d+)x(\d+)", str(text))
    counts = tuple(map(int, match.groups())) if match else ()
    if text != "auto" and not 2 <= math.prod(counts) <= MOST_SUBVOXELS:
        raise InputError(
            f"subvoxels is {text!r}; give auto, or counts such as 2x2x6 whose product is 2 to {MOST_SUBVOXELS}"
        )
    return counts


def _option(default: Any, description: str, choices: tuple[Any, ...] | None = None) -> Any:
    """A parameter. The command line makes a flag of each."""
    return field(default=default, metadata={"help": description, "choices": choices})


@dataclass(frozen=True, kw_only=True)
class Method:
    """A segmentation method. Every field after ``citations`` is a parameter that a user may change."""

    name: str
    summary: str
    """What it is for, in one line."""
    prose: str
    """One sentence for a methods paragraph."""
    citations: tuple[str, ...]

    initialisation: str = _option("kmeans", "the first guess", choices=("otsu", "kmeans", "priors"))
    model: str = _option("gaussian", "the intensity model")
    outliers: bool = _option(False, "add a class for lesions and other outliers (pve-vessels)")
    spatial: str = _option("none", "the rewards of the Markov random field")
    beta: float = _option(0.0, "weight of a neighbour 1 mm away")
    neighbours: int = _option(6, "neighbours of a voxel", choices=(6, 18, 26))
    atlas: str = _option("none", "where the tissue priors come from", choices=("none", "template", "affine-template"))
    atlas_term: str = _option("log", "how the tissue priors enter", choices=("log", "linear", "mixing"))
    gamma: float = _option(1.0, "weight of the tissue priors")
    solver: str = _option("mean-field", "how the Markov random field is solved")
    bias: bool = _option(False, "estimate a bias field inside the loop")
    denoise: bool = _option(False, "apply non-local means first")
    lookalikes: bool = _option(False, "let the priors overrule WM in the grey nuclei and at the mask's rim")
    sampling_mm: float = _option(0.0, "estimate the parameters on voxels this far apart; 0 uses all")
    iterations: int = _option(50, "the most EM iterations")
    subvoxels: str = _option("auto", "subvoxels left to right, back to front and foot to head, as in 2x2x6")
    samples: int = _option(4, "Monte Carlo sweeps in each EM iteration")
    seed: int = _option(0, "seed of the Monte Carlo solver")

    @property
    def parameters(self) -> dict[str, Any]:
        """The fields that a user may change, by name."""
        return {option.name: getattr(self, option.name) for option in fields(self) if option.metadata}

    def __post_init__(self) -> None:
        parse_subvoxels(self.subvoxels)
        for option in fields(self):
            value, choices = getattr(self, option.name), option.metadata.get("choices")
            if choices and value not in choices:
                raise InputError(f"{option.name} is {value!r}; choose one of {', '.join(map(str, choices))}")
            if option.type in (int, float) and not (isinstance(value, int | float) and 0 <= value < math.inf):
                raise InputError(f"{option.name} is {value!r}; give a number of 0 or more")


_BACH_CUADRA_FIELD: dict[str, Any] = {"spatial": "shared-tissue", "beta": 1.2, "solver": "icm"}

_ROWS = (
    Method(
        name="auto",
        summary="the most accurate: denoising, bias field, priors and partial volumes (default)",
        prose="Tissues were classified by expectation-maximisation in a hidden Markov random field "
        "with pure and mixed classes",
        citations=("zhang2001", "bachcuadra2005"),
        initialisation="priors",
        model="unmixing",
        spatial="noise-adaptive",
        beta=0.4,
        atlas="template",
        bias=True,
        denoise=True,
        lookalikes=True,
        sampling_mm=2.0,
        iterations=30,
    ),
    Method(
        name="otsu",
        summary="two thresholds on the intensity: the simplest baseline",
        prose="Tissues were separated by multi-level Otsu thresholds",
        citations=("otsu1979", "liao2001", "mat2009"),
        initialisation="otsu",
        model="clusters",
    ),
    Method(
        name="kmeans",
        summary="the nearest of three cluster centres: a baseline for several channels",
        prose="Tissues were separated by K-means clustering",
        citations=(),
        model="clusters",
    ),
    Method(
        name="ml",
        summary="the likeliest of three Gaussians, taken from Otsu's clusters",
        prose="Each voxel was given the likeliest of three Gaussians, estimated from Otsu's clusters",
        citations=("mat2009", "otsu1979"),
        initialisation="otsu",
        model="cluster-gaussian",
    ),
    Method(
        name="hmrf-hcf",
        summary="three Gaussians in a Markov field, for noisy scans with one or more channels",
        prose="Tissues were classified by expectation-maximisation in a Gaussian hidden Markov random "
        "field, solved by highest confidence first",
        citations=("mat2009", "zhang2001"),
        initialisation="otsu",
        spatial="potts",
        beta=0.75,
        solver="hcf",
    ),
    Method(
        name="fgmm",
        summary="five Gaussians for pure and mixed voxels, from the histogram alone",
        prose="Voxels were put into five classes by a finite Gaussian mixture model",
        citations=("bachcuadra2005", "dempster1977"),
        model="five-gaussian",
        sampling_mm=2.0,
        iterations=200,
    ),
    Method(
        name="ghmrf",
        summary="five Gaussians in a Markov field, for noisy scans",
        prose="Voxels were put into five classes by a Gaussian hidden Markov random field model",
        citations=("bachcuadra2005", "zhang2001"),
        model="five-gaussian",
        **_BACH_CUADRA_FIELD,
    ),
    Method(
        name="gpv",
        summary="three Gaussians and their partial-volume densities, fitted to the histogram",
        prose="Voxels were put into five classes by a Gaussian and partial-volume model of the histogram",
        citations=("bachcuadra2005",),
        model="partial-volume-histogram",
        sampling_mm=2.0,
        iterations=200,
    ),
    Method(
        name="gpv-hmrf",
        summary="gpv in a Markov field: the best of Bach Cuadra's comparison",
        prose="Voxels were put into five classes by a Gaussian and partial-volume model in a hidden Markov "
        "random field",
        citations=("bachcuadra2005", "zhang2001"),
        model="partial-volume",
        **_BACH_CUADRA_FIELD,
    ),
    Method(
        name="gpv-hmrf-ap",
        summary="gpv-hmrf with anatomical priors: the template's, or those of --priors",
        prose="Voxels were put into five classes by a Gaussian and partial-volume model in a hidden Markov "
        "random field with an anatomical term",
        citations=("bachcuadra2005", "zhang2001"),
        model="partial-volume",
        atlas="template",
        atlas_term="linear",
        **_BACH_CUADRA_FIELD,
    ),
    Method(
        name="ep",
        summary="five intervals of intensity with the least error probability: assumes no density",
        prose="Voxels were put into five classes by minimising a non-parametric error probability",
        citations=("bachcuadra2005",),
        model="error-probability",
    ),
    Method(
        name="np-hmrf",
        summary="Parzen densities in a Markov field, for intensities that are not Gaussian",
        prose="Voxels were put into five classes by a non-parametric hidden Markov random field model",
        citations=("bachcuadra2005",),
        model="parzen",
        **_BACH_CUADRA_FIELD,
    ),
    Method(
        name="pve-vessels",
        summary="for T2w with PDw: GM/CSF mixtures, and a map of dark vessels",
        prose="Tissues, fixed mixtures of GM and CSF, and vessels were classified by "
        "expectation-maximisation",
        citations=("dugasphocion2004", "dempster1977"),
        initialisation="priors",
        model="vessels",
        atlas="affine-template",
        atlas_term="mixing",
        sampling_mm=2.0,
        iterations=200,
    ),
    Method(
        name="subvoxel-a",
        summary="voxels as sums of pure subvoxels, any mixture as likely as the histogram says",
        prose="Pure and mixed voxels were estimated together by expectation-maximisation in a "
        "downsampling model with a free prior for each mixture",
        citations=("vanleemput2003",),
        model="subvoxel",
        sampling_mm=3.0,
        iterations=500,
    ),
    Method(
        name="subvoxel-b",
        summary="voxels as sums of pure subvoxels, all mixtures of two tissues equally likely",
        prose="Pure and mixed voxels were estimated together by expectation-maximisation in a "
        "downsampling model with a uniform prior on the mixtures of two tissues",
        citations=("vanleemput2003",),
        model="uniform-subvoxel",
        sampling_mm=3.0,
        iterations=500,
    ),
    Method(
        name="subvoxel-c",
        summary="a Markov field on subvoxels, which puts mixtures where tissues meet; the slowest",
        prose="Pure and mixed voxels were estimated together by Monte Carlo expectation-maximisation in "
        "a downsampling model with a Markov random field on the subvoxels",
        citations=("vanleemput2003",),
        model="subvoxel",
        solver="monte-carlo",
        beta=0.6,
        iterations=100,
    ),
)

METHODS = {method.name: method for method in _ROWS}


def get_method(name: str, **changes: Any) -> Method:
    """The method called ``name``, with ``changes`` made to its parameters."""
    if name not in METHODS:
        raise InputError(f"there is no method {name!r}; choose one of {', '.join(METHODS)}")
    method = METHODS[name]
    for key in changes.keys() - method.parameters.keys():
        raise InputError(f"methods have no parameter {key!r}; choose from {', '.join(method.parameters)}")
    return replace(method, **changes)


REGISTRATION_METHODS = {
    "local-correlation": "demons that withstand bias fields and another scanner's contrast",
    "thirion": "Thirion's classic demons",
    "symmetric": "the accelerated, symmetric forces of Wang et al. (2005)",
    "diffeomorphic": "the diffeomorphic demons of Vercauteren et al. (2009)",
    "syn": "dipy's SyN, which is far slower",
    "affine": "no warp",
    "rigid": "rotation and translation only",
}
