"""Tissue classification: one EM loop over interchangeable parts."""

from .em import Estimate, fit_tissues
from .fit import TissueFit
from .initialisation import initialise
from .priors import Priors
from .thresholds import kmeans, otsu_thresholds

__all__ = [
    "Estimate",
    "Priors",
    "TissueFit",
    "fit_tissues",
    "initialise",
    "kmeans",
    "otsu_thresholds",
]
