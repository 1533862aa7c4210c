"""The table of segmentation methods: each is one choice of the engine's parts."""

import math
import re
from dataclasses import dataclass, field, fields, replace
from typing import Any

from .errors import InputError

__all__ = ["CONTRASTS", "METHODS", "Fusion", "Method", "get_method"]

CONTRASTS = ("T1w", "T2w", "PDw", "FLAIR")
MOST_SUBVOXELS = 32
_WITH_OUTLIERS = ("vessels", "fixed-mixtures")

REGISTRATION_METHODS = {
    "local-correlation": "demons that withstand bias fields and another scanner's contrast",
    "thirion": "Thirion's classic demons",
    "symmetric": "the accelerated, symmetric forces of Wang et al. (2005)",
    "diffeomorphic": "the diffeomorphic demons of Vercauteren et al. (2009)",
    "syn": "dipy's SyN, which is far slower",
    "affine": "no warp",
    "rigid": "rotation and translation only",
}


def parse_subvoxels(text: str) -> tuple[int, ...]:
    """The counts in a text such as ``2x2x6``, and none for ``auto``."""
    match = re.fullmatch(r"(\d+)x(\d+)x(\d+)", str(text))
    counts = tuple(map(int, match.groups())) if match else ()
    if text != "auto" and not 2 <= math.prod(counts) <= MOST_SUBVOXELS:
        raise InputError(
            f"subvoxels is {text!r}; give auto, or counts like 2x2x6 whose product is 2 to {MOST_SUBVOXELS}"
        )
    return counts


def _option(default: Any, description: str, choices: tuple[Any, ...] | None = None) -> Any:
    """A parameter. The command line makes a flag of each."""
    return field(default=default, metadata={"help": description, "choices": choices})


@dataclass(frozen=True, kw_only=True)
class _Parameters:
    @property
    def parameters(self) -> dict[str, Any]:
        """The fields that a user may change, by name."""
        return {option.name: getattr(self, option.name) for option in fields(self) if option.metadata}

    def __post_init__(self) -> None:
        for option in fields(self):
            value, choices = getattr(self, option.name), option.metadata.get("choices")
            if choices and value not in choices:
                raise InputError(f"{option.name} is {value!r}; choose one of {', '.join(map(str, choices))}")
            if option.type in (int, float) and not (isinstance(value, int | float) and 0 <= value < math.inf):
                raise InputError(f"{option.name} is {value!r}; give a number of 0 or more")


@dataclass(frozen=True, kw_only=True)
class Fusion(_Parameters):
    """How a folder of atlases is used. Sizes are in voxels of the scan's finest axis."""

    fusion: str = _option("joint", "how the atlases' labels are fused", choices=("vote", "patch", "joint"))
    select: int = _option(0, "fuse only this many atlases, the best by mutual information; 0 fuses all")
    patch_size: int = _option(0, "width of a patch in voxels; 0 is 5 for joint and 7 for patch fusion")
    search_size: int = _option(7, "width of the search for a patch, in voxels")
    sigma1: float = _option(
        0.1, "patch fusion's spread of intensities, in standard deviations of the brain's"
    )
    sigma2: float = _option(2.0, "patch fusion's registration error, in mm")
    registration: str = _option(
        "local-correlation", "how each atlas is registered", choices=tuple(REGISTRATION_METHODS)
    )

    @property
    def sizes(self) -> tuple[int, int]:
        """The widths of the patch and of the search."""
        return self.patch_size or (5 if self.fusion == "joint" else 7), self.search_size

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, size in zip(("patch_size", "search_size"), self.sizes, strict=True):
            if size not in range(1, 16, 2):
                raise InputError(f"{name} is {size}; give an odd number from 1 to 15")
        for name in "sigma1", "sigma2":
            if getattr(self, name) < 1e-3:
                raise InputError(f"{name} is {getattr(self, name)}; give a number of 0.001 or more")


@dataclass(frozen=True, kw_only=True)
class Method(Fusion):
    """A segmentation method. Every field after ``citations`` is a parameter that a user may change."""

    name: str
    summary: str
    """What it is for, in one line."""
    prose: str
    """One sentence for a methods paragraph."""
    citations: tuple[str, ...]

    initialisation: str = _option(
        "kmeans", "how the first labels are found", choices=("otsu", "kmeans", "priors")
    )
    model: str = _option("gaussian", "the intensity model")
    outliers: bool = _option(False, "add a class for lesions and other outliers (pve-vessels)")
    spatial: str = _option("none", "the kind of Markov random field (MRF), which smooths the labels")
    beta: float = _option(0.0, "strength of the MRF: the weight of a neighbour 1 mm away")
    neighbours: int = _option(6, "number of neighbours of a voxel in the MRF", choices=(6, 18, 26))
    atlas: str = _option(
        "none", "where the tissue priors come from", choices=("none", "template", "affine-template", "fused")
    )
    atlas_term: str = _option("log", "how the tissue priors are applied", choices=("log", "linear", "mixing"))
    follow_atlases: bool = _option(False, "let the fused labels of --atlases overrule the intensities")
    gamma: float = _option(1.0, "weight of the tissue priors")
    epsilon_pure: float = _option(1.0, "exponent of a pure class's prior (linear and mixing terms)")
    epsilon_mixed: float = _option(1.0, "exponent of a mixed class's prior (linear and mixing terms)")
    solver: str = _option("mean-field", "how the Markov random field is solved")
    bias: bool = _option(False, "estimate and remove the bias field")
    denoise: bool = _option(False, "remove noise first, with non-local means")
    lookalikes: bool = _option(False, "let anatomy overrule intensity, as in the grey nuclei and the dura")
    sampling_mm: float = _option(0.0, "estimate the parameters on voxels this far apart; 0 uses all")
    iterations: int = _option(50, "the largest number of EM iterations")
    subvoxels: str = _option("auto", "subvoxels left to right, back to front and foot to head, as in 2x2x6")
    samples: int = _option(0, "Monte Carlo sweeps in each EM iteration; 0 takes fewer of a larger brain")
    seed: int = _option(0, "seed of the Monte Carlo solver")

    def __post_init__(self) -> None:
        super().__post_init__()
        parse_subvoxels(self.subvoxels)
        if self.outliers and self.model not in _WITH_OUTLIERS:
            raise InputError(f"the {self.model} model has no outlier class; choose the method pve-vessels")

    @property
    def takes_anatomy(self) -> bool:
        """Whether the network's anatomy is its atlas term."""
        return (self.model, self.atlas, self.atlas_term, self.lookalikes) == (
            "anatomy",
            "template",
            "log",
            True,
        )


def acting_parameters(
    chosen: Fusion, *, priors: bool = False, atlases: bool = True, fused: bool = True
) -> dict[str, Any]:
    """The parameters that act in a run with or without priors, atlases, and a fusion of their labels."""
    acts = dict.fromkeys([*Fusion().parameters, "follow_atlases"], fused) | {"registration": atlases}
    if chosen.fusion != "patch":
        acts |= dict.fromkeys(["sigma1", "sigma2"], False)
    if chosen.fusion == "vote":
        acts |= dict.fromkeys(["patch_size", "search_size"], False)
    if isinstance(chosen, Method):
        field, sampled = chosen.spatial != "none", chosen.solver == "monte-carlo"
        field |= priors and chosen.atlas_term == "linear"
        acts |= dict.fromkeys(["atlas_term", "gamma", "lookalikes"], priors)
        acts |= dict.fromkeys(["epsilon_pure", "epsilon_mixed"], priors and chosen.atlas_term != "log")
        acts |= {"beta": field or sampled, "neighbours": field, "samples": sampled, "seed": sampled}
        acts |= {"outliers": chosen.model in _WITH_OUTLIERS, "subvoxels": "subvoxel" in chosen.model}
    return {name: value for name, value in chosen.parameters.items() if acts.get(name, True)}


_BACH_CUADRA_FIELD: dict[str, Any] = {"spatial": "shared-tissue", "beta": 1.2}

_ROWS = (
    Method(
        name="auto",
        summary="the most accurate: denoising, bias field, priors and partial volumes (default)",
        prose="Tissues were classified by expectation-maximisation in a hidden Markov random field "
        "with pure and mixed classes",
        citations=("zhang2001", "bachcuadra2005"),
        initialisation="priors",
        model="anatomy",
        spatial="noise-adaptive",
        beta=0.7,
        atlas="template",
        bias=True,
        denoise=True,
        lookalikes=True,
        follow_atlases=True,
        sampling_mm=2.0,
        iterations=8,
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
        beta=0.5,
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
        solver="icm",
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
        solver="ml-icm",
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
        gamma=0.15,
        solver="ml-icm",
        **_BACH_CUADRA_FIELD,
    ),
    Method(
        name="ep",
        summary="five intervals of intensity: a baseline that assumes no distribution",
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
        solver="icm",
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
        summary="voxels as sums of pure subvoxels, with a fitted weight for each mixture",
        prose="Pure and mixed voxels were estimated together by expectation-maximisation in a "
        "downsampling model with a free prior for each mixture",
        citations=("vanleemput2003",),
        model="subvoxel",
        sampling_mm=3.0,
        iterations=1000,
    ),
    Method(
        name="subvoxel-b",
        summary="voxels as sums of pure subvoxels, all mixtures of two tissues equally likely",
        prose="Pure and mixed voxels were estimated together by expectation-maximisation in a "
        "downsampling model with a uniform prior on the mixtures of two tissues",
        citations=("vanleemput2003",),
        model="uniform-subvoxel",
        sampling_mm=3.0,
        iterations=1000,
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
        iterations=300,
    ),
    Method(
        name="multi-atlas-map",
        summary="Gaussians, a Potts field and a prior fused from the three best of --atlases",
        prose="Tissues were classified by expectation-maximisation with iterated conditional modes, from "
        "the intensity, a Potts prior and a multi-atlas prior",
        citations=("wang2016", "besag1986"),
        spatial="potts",
        beta=0.3,
        atlas="fused",
        atlas_term="mixing",
        gamma=0.3,
        solver="icm",
        fusion="patch",
        select=3,
    ),
)

METHODS = {method.name: method for method in _ROWS}


def get_method(name: str, /, **changes: Any) -> Method:
    """The method called ``name``, with ``changes`` made to its parameters."""
    if name not in METHODS:
        raise InputError(f"there is no method {name!r}; choose one of {', '.join(METHODS)}")
    method = METHODS[name]
    for key in changes.keys() - method.parameters.keys():
        raise InputError(f"methods have no parameter {key!r}; choose from {', '.join(method.parameters)}")
    return replace(method, **changes)


def parse_method(text: str) -> Method:
    """The method that a text such as ``gpv-hmrf`` or ``gpv-hmrf:beta=0.6,bias=yes`` stands for."""
    name, _, settings = text.partition(":")
    kinds: dict[str, Any] = {
        option.name: type(option.default) for option in fields(Method) if option.metadata
    }
    changes = {}
    for setting in filter(None, settings.split(",")):
        key, _, value = setting.partition("=")
        key = key.replace("-", "_")
        kind = kinds.get(key, str)
        try:
            changes[key] = {"yes": True, "no": False}[value] if kind is bool else kind(value)
        except (KeyError, ValueError):
            wanted = "yes or no" if kind is bool else "a whole number" if kind is int else "a number"
            raise InputError(f"{key} is {value!r} in {text}; give {wanted}") from None
    return get_method(name, **changes)
