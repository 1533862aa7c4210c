"""The table of segmentation methods: each is one choice of the engine's parts."""

from dataclasses import dataclass, fields, replace
from typing import Any

from .errors import InputError

__all__ = ["CONTRASTS", "METHODS", "Method", "get_method"]

CONTRASTS = ("T1w", "T2w", "PDw", "FLAIR")


@dataclass(frozen=True, kw_only=True)
class Method:
    """A segmentation method. Every field after ``citations`` is a parameter that a user may change."""

    name: str
    summary: str
    """What it is for, in one line."""
    prose: str
    """One sentence for a methods paragraph."""
    citations: tuple[str, ...]

    initialisation: str = "kmeans"
    """``otsu``, ``kmeans`` or ``priors``."""
    model: str = "gaussian"
    """The intensity model."""
    spatial: str = "none"
    """The Markov random field's rewards."""
    beta: float = 0.0
    """Weight of a neighbour 1 mm away."""
    neighbours: int = 6
    """6, 18 or 26."""
    atlas: str = "none"
    """Where the tissue priors come from: ``none`` or ``template``."""
    gamma: float = 1.0
    """Weight of the priors."""
    solver: str = "mean-field"
    """How the field is solved."""
    bias: bool = False
    """Estimate a bias field inside the loop."""
    denoise: bool = False
    """Apply non-local means first."""
    sampling_mm: float = 0.0
    """Estimate the parameters on voxels about this far apart; 0 uses all."""
    iterations: int = 50
    """The most EM iterations."""

    @property
    def parameters(self) -> dict[str, Any]:
        """The fields that a user may change, by name."""
        return {field.name: getattr(self, field.name) for field in fields(self)[4:]}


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
        sampling_mm=2.0,
        iterations=30,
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
