"""The BIDS names of a segmentation's results."""

from collections.abc import Iterable, Sequence

from ..core.tissues import TISSUES

OCCASIONAL_RESULTS = (
    "{stem}_desc-preproc*.nii.gz",
    "{stem}_desc-mixel_dseg.nii.gz",
    "{stem}_desc-*_probseg.nii.gz",
    "{stem}_report.html",
    "{stem}_atlases.tsv",
)
"""Patterns of the results that only some methods, channels and options give."""


def result_names(contrasts: Sequence[str] = (), extras: Iterable[str] = ()) -> dict[str, str | list[str]]:
    """Each result's name or names, for channels of these contrasts and further classes of these names."""
    repeats = [contrasts[: n + 1].count(contrast) for n, contrast in enumerate(contrasts)]
    return {
        "labels": "{stem}_dseg.nii.gz",
        "fractions": [f"{{stem}}_label-{tissue}_probseg.nii.gz" for tissue in TISSUES],
        "mask": "{stem}_desc-brain_mask.nii.gz",
        "corrected": [
            f"{{stem}}_desc-preproc{repeat if repeat > 1 else ''}_{contrast}.nii.gz"
            for contrast, repeat in zip(contrasts, repeats, strict=True)
        ],
        "mixel": "{stem}_desc-mixel_dseg.nii.gz",
        # No label entity: sMRIPrep would take the map for a tissue's.
        "extras": [f"{{stem}}_desc-{name}_probseg.nii.gz" for name in extras],
        "volumes": "{stem}_volumes.tsv",
        "report": "{stem}_report.html",
        "ranking": "{stem}_atlases.tsv",
    }
