"""Intensity models, by the names that the table of methods uses."""

from .base import IntensityModel, Samples
from .gaussian import GaussianModel
from .unmixing import UnmixingModel

__all__ = ["MODELS", "IntensityModel", "Samples"]

MODELS: dict[str, type[IntensityModel]] = {
    "gaussian": GaussianModel,
    "unmixing": UnmixingModel,
}
