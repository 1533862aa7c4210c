"""Intensity models, by the names that the table of methods uses."""

from .base import IntensityModel, Samples
from .clusters import ClusterGaussianModel, ClusterModel
from .gaussian import FiveGaussianModel, GaussianModel
from .unmixing import UnmixingModel

__all__ = ["MODELS", "IntensityModel", "Samples"]

MODELS: dict[str, type[IntensityModel]] = {
    "clusters": ClusterModel,
    "cluster-gaussian": ClusterGaussianModel,
    "gaussian": GaussianModel,
    "five-gaussian": FiveGaussianModel,
    "unmixing": UnmixingModel,
}
