"""Accuracy and stability of the default method, beside those of FAST, Atropos and dipy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np

from nipype_tissue.core.tissues import TISSUES
from nipype_tissue.core.volume import Array

from ._process import run_peer, run_tool
from ._record import Scores
from ._scores import brainweb_fractions, dice, fraction_errors, load, phantom_scores, tissue_dice
from ._tables import cell, slashed, table

TOOLS = {
    "ours": "nipype-tissue",
    "fast": "FAST",
    "atropos-priors": "Atropos, denoised, with priors",
    "atropos": "N4 + Atropos",
    "dipy": "dipy HMRF",
}
BRAINWEB = ("pn0", "pn3", "pn7")
MICCAI = ("1003", "1013", "1014", "1015", "1017", "1023", "1036")
CASES = (*BRAINWEB, "pn3 thick", *MICCAI)
_TUNED_ON = ("1003", "1013", "1014", "1023")
_CHANGES = {
    "BrainWeb at 0, 3 and 7 % noise": BRAINWEB,
    "BrainWeb with 1 mm and 3 mm slices": ("pn3", "pn3 thick"),
    "two scans of one person (MICCAI 1003, 1023)": ("1003", "1023"),
}
NUCLEI = {"thalamus": (59, 60), "pallidum": (55, 56), "putamen": (57, 58)}


@dataclass(frozen=True)
class Result:
    """One tool's files for one scan."""

    folder: Path

    def image(self, ending: str) -> Array:
        return load(self._path(ending))

    def labels(self) -> Array:
        return load(next(p for p in self.folder.glob("*_dseg.nii.gz") if "desc-" not in p.name))

    def fractions(self) -> Array:
        return np.stack([self.image(f"{tissue}_probseg") for tissue in TISSUES])

    def volumes(self) -> Array:
        """In mL."""
        image: Any = nb.load(self._path("GM_probseg"))
        return self.fractions().sum(axis=(1, 2, 3), dtype=float) * np.prod(image.header.get_zooms()) / 1000

    def _path(self, ending: str) -> Path:
        return next(self.folder.glob(f"*{ending}.nii.gz"))


@dataclass(frozen=True)
class Runs:
    """Runs each tool on each case once. The peers' results are kept in ``work`` from run to run."""

    data: Path
    work: Path

    @cache  # noqa: B019
    def result(self, tool: str, case: str) -> Result:
        """A case is pn0, pn3, pn7, "pn3 raw", "pn3 thick", or a MICCAI number."""
        (scan, mask), folder = self._inputs(case), self.work / tool / case.replace(" ", "-")
        if tool == "ours":
            run_tool(
                "segment", scan, "-o", folder, "--no-report", *([] if "raw" in case else ["--mask", mask])
            )
        elif not (folder / "done").exists():
            run_peer(tool, scan, mask, folder)
            (folder / "done").touch()
        return Result(folder)

    def _inputs(self, case: str) -> list[Path]:
        if case in MICCAI:
            return [
                self.data / "miccai2012" / "targets" / f"sub-{case}_{end}.nii.gz" for end in ("T1w", "mask")
            ]
        paths = [self.data / "brainweb" / name for name in (f"{case[:3]}rf20_T1w.nii.gz", "mask.nii.gz")]
        return [self._thicken(path) for path in paths] if "thick" in case else paths

    def _thicken(self, path: Path) -> Path:
        """Average each three axial slices; a mask keeps the majority."""
        image: Any = nb.load(path)
        data = load(path)[..., : image.shape[2] // 3 * 3]
        data = data.reshape(*data.shape[:2], -1, 3).mean(axis=3)
        if "mask" in path.name:
            data = (data > data.max() / 2).astype(np.uint8)
        self.work.mkdir(parents=True, exist_ok=True)
        affine = image.affine @ nb.affines.from_matvec(np.diag([1, 1, 3]), [0, 0, 1])
        nb.Nifti1Image(data, affine).to_filename(self.work / f"thick_{path.name}")
        return self.work / f"thick_{path.name}"


def brainweb_scores(runs: Runs, tool: str, case: str) -> tuple[list[float], float, Array]:
    """Each tissue's Dice, the fractions' RMSE, and each volume's error in percent."""
    result, truth = runs.result(tool, case), load(runs.data / "brainweb" / "truth_dseg.nii.gz")
    return tissue_dice(truth, result.labels()), *fraction_errors(
        brainweb_fractions(runs.data), result.fractions()
    )


def miccai_dice(runs: Runs, tool: str, case: str) -> list[float]:
    """Dice of GM and WM."""
    truth = load(runs.data / "miccai2012" / "targets" / f"sub-{case}_dseg.nii.gz")
    return tissue_dice(truth, runs.result(tool, case).labels())[:2]


def nuclei_as_grey(runs: Runs, tool: str, case: str) -> list[float]:
    """The share of each nucleus that is labelled GM."""
    structures = load(runs.data / "miccai2012" / "structures" / f"sub-{case}_dseg.nii.gz")
    labels = runs.result(tool, case).labels()
    return [float(np.mean(labels[np.isin(structures, values)] == 1)) for values in NUCLEI.values()]


def spread(runs: Runs, tool: str, *cases: str) -> Array:
    """The range of the GM and of the WM volume over these cases, in percent of its mean."""
    volumes = np.array([runs.result(tool, case).volumes()[:2] for case in cases])
    return 100 * np.ptp(volumes, axis=0) / volumes.mean(axis=0)


def raw_head_scores(runs: Runs) -> tuple[float, Array]:
    """Our mask's Dice on BrainWeb, and how far it moves GM and WM from their volumes with the true one."""
    raw, given = runs.result("ours", "pn3 raw"), runs.result("ours", "pn3")
    overlap = dice(raw.image("brain_mask") > 0, load(runs.data / "brainweb" / "mask.nii.gz") > 0)
    return overlap, 100 * (raw.volumes() / given.volumes() - 1)[:2]


def scores(runs: Runs, tool: str, cases: Sequence[str] = CASES) -> Scores:
    """All the figures that these cases allow."""
    found: Scores = {}
    for case in cases:
        if case in BRAINWEB:
            overlaps, rmse, errors = brainweb_scores(runs, tool, case)
            found |= {f"{case} Dice": overlaps, f"{case} RMSE": [rmse], f"{case} volume error": list(errors)}
            found[f"{case} phantom"] = phantom_scores(runs.data, runs.result(tool, case).fractions())
        elif case in MICCAI:
            found[f"{case} Dice"] = miccai_dice(runs, tool, case)
    if set(MICCAI) <= set(cases):
        found["nuclei"] = list(np.mean([nuclei_as_grey(runs, tool, case) for case in MICCAI], axis=0))
    for name, group in _CHANGES.items():
        if set(group) <= set(cases):
            found[name] = list(spread(runs, tool, *group))
    if tool == "ours" and "pn3" in cases:
        overlap, shifts = raw_head_scores(runs)
        found |= {"raw head Dice": [overlap], "raw head volumes": list(shifts)}
    return found


def _mean_dice(scores: Scores, cases: Sequence[str]) -> str:
    """Empty unless the tool ran on all of the cases, so that a row compares like with like."""
    names = [f"{case} Dice" for case in cases]
    return slashed(np.mean([scores[name] for name in names], axis=0)) if set(names) <= set(scores) else ""


def tables(record: Mapping[str, Scores]) -> dict[str, str]:
    """Each table by its name."""
    tools = {name: record[tool] for tool, name in TOOLS.items()}
    phantom = [
        [
            f"{case[2]} %",
            name,
            cell(own, f"{case} Dice"),
            f"{np.mean(own[f'{case} Dice']):.3f}",
            cell(own, f"{case} RMSE"),
            cell(own, f"{case} volume error", "+.1f"),
            cell(own, f"{case} phantom"),
        ]
        for case in BRAINWEB
        for name, own in tools.items()
        if f"{case} Dice" in own
    ]
    groups = {f"{case}, {'tuned on' if case in _TUNED_ON else 'only scored'}": [case] for case in MICCAI}
    groups["mean of FAST's five"] = [case for case in MICCAI if f"{case} Dice" in record["fast"]]
    groups["mean of all seven"] = list(MICCAI)
    real = [[name, *(_mean_dice(own, cases) for own in tools.values())] for name, cases in groups.items()]
    nuclei = f"share of {' / '.join(NUCLEI)} labelled GM"
    real.append([nuclei, *(cell(own, "nuclei", ".2f") for own in tools.values())])
    tested = {name: own for name, own in tools.items() if own.keys() & _CHANGES}
    stability = [[name, *(cell(own, name, ".2f") for own in tested.values())] for name in _CHANGES]
    raw = [cell(record["ours"], "raw head Dice", ".4f"), cell(record["ours"], "raw head volumes", "+.2f")]
    return {
        "brainweb": table(
            [
                "noise",
                "tool",
                "Dice GM / WM / CSF",
                "mean",
                "fraction RMSE",
                "volume error, %",
                "without brainstem and nuclei: mean Dice / RMSE",
            ],
            phantom,
        ),
        "miccai": table(["Dice GM / WM", *tools], real),
        "stability": table(["range of GM / WM volume, %", *tested], stability),
        "raw-head": table(["mask Dice", "GM / WM volume against that with the true mask, %"], [raw]),
    }
