"""Intensity models, by the names that the table of methods uses."""

from .anatomy import AnatomyModel
from .base import IntensityModel, Samples
from .clusters import ClusterGaussianModel, ClusterModel
from .gaussian import FiveGaussianModel, GaussianModel
from .gpv import HistogramFitModel, PartialVolumeModel
from .parzen import ErrorProbabilityModel, ParzenModel
from .subvoxel import SubvoxelModel, UniformSubvoxelModel
from .unmixing import UnmixingModel
from .vessels import FixedMixtureModel, VesselModel

__all__ = ["MODELS", "IntensityModel", "Samples"]

MODELS: dict[str, type[IntensityModel]] = {
    "clusters": ClusterModel,
    "cluster-gaussian": ClusterGaussianModel,
    "gaussian": GaussianModel,
    "five-gaussian": FiveGaussianModel,
    "subvoxel": SubvoxelModel,
    "uniform-subvoxel": UniformSubvoxelModel,
    "partial-volume": PartialVolumeModel,
    "partial-volume-histogram": HistogramFitModel,
    "error-probability": ErrorProbabilityModel,
    "parzen": ParzenModel,
    "fixed-mixtures": FixedMixtureModel,
    "vessels": VesselModel,
    "unmixing": UnmixingModel,
    "anatomy": AnatomyModel,
}
