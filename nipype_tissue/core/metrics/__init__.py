"""How well a segmentation agrees with a reference on the same grid."""

from .scores import (
    Confusion,
    FractionScores,
    LabelScores,
    compare_fractions,
    compare_labels,
    confusion_matrix,
    five_class_scores,
    histogram_errors,
)

__all__ = [
    "Confusion",
    "FractionScores",
    "LabelScores",
    "compare_fractions",
    "compare_labels",
    "confusion_matrix",
    "five_class_scores",
    "histogram_errors",
]
