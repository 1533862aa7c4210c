"""What a run's channels are, and what was done to them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..core.segmentation.summary import likeliest_contrast
from ..io.files.names import PathName, declared_contrast, name_contrast
from ..methods import acting_parameters, get_method

_MASK_STEPS = {
    "template": "The brain mask was taken from its classes.",
    "foreground": "All of the image but its background was taken as brain.",
    "given": "A brain mask was supplied.",
    "atlases": "The brain mask was the majority vote of the registered atlases' masks.",
}
_FUSIONS = {
    "vote": ("majority vote", []),
    "patch": ("a probabilistic patch-based model", ["bai2013"]),
    "joint": ("joint label fusion", ["wang2013"]),
}


@dataclass(frozen=True)
class Description:
    contrasts: list[str]
    """Each channel's weighting: as stated, or else as measured."""
    steps: list[dict[str, Any]]
    """The sentences of the methods paragraph before the classification."""
    provenance: dict[str, Any]
    """For the sidecars: the method, the parameters that acted, what the maps hold, and any atlases."""
    warnings: list[str]

    def outputs(self) -> dict[str, Any]:
        return {"contrasts": self.contrasts, "steps": self.steps, "provenance": self.provenance}


def describe_run(
    names: Sequence[PathName],
    model: Mapping[str, Any],
    measured_contrast: str,
    mask_source: str,
    aligned: bool,
    atlases: Mapping[str, str] | None,
    *,
    contrasts: Sequence[str],
    fused: bool,
) -> Description:
    """From the channels' names, the classification's record, and each atlas's status in the ranking."""
    method, statuses = get_method(model["method"], **model["parameters"]), list((atlases or {}).values())
    registered = len(statuses) - statuses.count("failed")
    means = list(zip(*model["means"].values(), strict=True))
    measured = [measured_contrast, *map(_further_contrast, names[1:], means[1:])]
    stated: Sequence[str | None] = contrasts or [declared_contrast(name) for name in names]
    # The network's step has checked the first. T1w alone is told from the rest surely enough to warn.
    warnings = [
        f"{Path(name).name} is stated to be {said}, but its contrast is that of {seen}"
        for name, said, seen in list(zip(names, stated, measured, strict=True))[1:]
        if said and said != seen and "T1w" in (said, seen)
    ]
    steps = [
        (aligned, "The channels were rigidly aligned by mutual information.", []),
        (
            True,
            "The ICBM 2009c template was registered to the scan by an affine transform. A convolutional "
            "network that was trained on simulated heads then recognised the anatomy.",
            ["fonov2011", "billot2023"],
        ),
        (bool(statuses), f"Of {len(statuses)} atlases, {registered} were registered to the scan.", []),
        (True, _MASK_STEPS[mask_source], []),
    ]
    if fused:
        way, cite = _FUSIONS[method.fusion]
        use = "decide the labels" if method.follow_atlases else "serve as priors"
        count = statuses.count("selected")
        steps.append((True, f"The tissues of {count} atlases were fused, to {use}, by {way}.", cite))
    elif statuses and mask_source != "atlases":
        warnings.append(
            "the atlases had no effect: the scan needed no mask from them, and either they have no "
            "labels or the method uses none"
        )
    acting = acting_parameters(method, priors=model["has_priors"], atlases=bool(atlases), fused=fused)
    provenance = {"Method": method.name, "Values": model["probseg"], "Parameters": acting}
    return Description(
        [said or seen for said, seen in zip(stated, measured, strict=True)],
        [{"text": text, "cite": cite} for ran, text, cite in steps if ran],
        provenance | ({"Atlases": dict(atlases)} if atlases else {}),
        warnings,
    )


def _further_contrast(name: PathName, means: Sequence[float]) -> str:
    """The tissues' means tell a T1w from the rest; among those, the name's hint is the better guide."""
    seen, hint = likeliest_contrast(means), name_contrast(name)
    return hint if hint and "T1w" not in (seen, hint) else seen
