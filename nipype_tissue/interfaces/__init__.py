"""One Nipype interface per stage."""

from .._lazy import lazy_exports

_MODULES = {
    "ReadChannels": "channels",
    "Denoise": "denoising",
    "InitialiseTissues": "initialisation",
    "SegmentTissues": "segmentation",
    "PartialVolume": "partial_volume",
    "RegisterTemplate": "template",
    "MorphologicalStrip": "morphological_stripping",
    "SkullStrip": "stripping",
    "AffinePriors": "affine_priors",
    "Evaluate": "evaluation",
    "MeasureTissues": "quality",
    "MeasureHead": "head_measures",
    "WarpToTemplate": "measures",
    "LabelRegions": "measures",
    "MeasureThickness": "measures",
    "ResampleToTemplate": "measures",
    "SimulatePhantom": "phantoms",
    "TissueReport": "report",
    "AlignSeries": "relaxometry",
    "FitRelaxation": "relaxometry",
    "ScoreTissues": "comparison",
    "ComparisonReport": "comparison",
    "Publish": "publishing",
    "ApplyTransforms": "registration",
    "Register": "registration",
    "FrameTarget": "atlases",
    "RegisterAtlas": "atlases",
    "RankAtlases": "atlases",
    "FuseMasks": "fusion",
    "FuseLabels": "fusion",
    "FuseTissues": "fusion",
    "FollowAtlases": "fusion",
}

__getattr__, __dir__, __all__ = lazy_exports(__name__, _MODULES)
