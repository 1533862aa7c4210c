"""Voxel-based morphometry: where do two groups of a BIDS study differ in grey matter?

    python workflows/vbm_study.py BIDS_DIR OUT_DIR --column group --groups control patient

It needs nilearn (``pip install nilearn``), one scan for each person, and a ``participants.tsv`` with that
column. Modulated GM maps are smoothed and compared by a linear model, with the intracranial volume as a
covariate. Clusters are judged by permutation, which controls the family-wise error over the brain.
Results that OUT_DIR has already are used and kept.
"""

import argparse
import json
import sys
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np
import pandas as pd
from nilearn import image
from nilearn.glm.second_level import non_parametric_inference
from scipy import ndimage

from nipype_tissue.errors import InputError
from nipype_tissue.io import find_scans, read_table, write_tsv
from nipype_tissue.io.bids.provenance import read_records
from nipype_tissue.io.tables.cells import is_missing, parse_number
from nipype_tissue.io.tables.text import column_key, parse_table
from nipype_tissue.workflows import segment_study, summarise_study

SPACE = "MNI152NLin2009cAsym"
LEAST_GM = 0.1  # Where the study's mean is lower, there is too little GM to compare.
CLUSTER_FORMING_P = 0.001
ALPHA = 0.05
CLUSTER_COLUMNS = ("more_gm_in", "volume_ml", "peak_t", "x", "y", "z", "p_fwe")


def choose_people(rows: list[dict[str, str]], column: str, groups: Sequence[str]) -> list[dict[str, str]]:
    """The rows of the two groups."""
    if not rows or column not in rows[0]:
        raise InputError(f"participants.tsv has no column {column}; name the one that holds the groups")
    rows = [row for row in rows if row[column] in groups]
    sizes = Counter(row[column] for row in rows)
    if groups[0] == groups[1] or min(sizes[group] for group in groups) < 3:
        found = " and ".join(f"{sizes[group]} of {group}" for group in groups)
        raise InputError(f"the column {column} has {found}; give two groups of three or more people")
    person, scans = Counter(row["participant_id"] for row in rows).most_common(1)[0]
    if scans > 1:
        raise InputError(f"{person} has {scans} scans, which are not independent; choose one with --session")
    return rows


def design_matrix(
    rows: list[dict[str, str]],
    in_first: list[bool],
    covariates: Sequence[str],
    levels: Mapping[str, Collection[str]] | None = None,
) -> pd.DataFrame:
    """The group, an intercept, and each covariate: centred if it is a number, or else as indicators.

    Numbers that are all among their column's ``levels`` stand for categories. An age of 89+ counts as 89.
    """
    design = pd.DataFrame({"first_group": np.array(in_first, float), "intercept": 1.0})
    for name in covariates:
        if lacking := [row["scan"] for row in rows if is_missing(row.get(name))]:
            raise InputError(f"{lacking[0]} has no {name}; supply it, or leave that person out of the groups")
        cells = pd.Series([row[name] for row in rows])
        numbers = cells.map(parse_number).astype(float)
        if set(cells) <= set((levels or {}).get(name, ())) or numbers.isna().all():
            design = design.join(pd.get_dummies(cells, prefix=name, drop_first=True, dtype=float))
        elif numbers.notna().all():
            design[name] = numbers - numbers.mean()
        else:
            odd = rows[numbers.isna().argmax()]
            raise InputError(
                f"{odd['scan']} has the {name} {odd[name]!r}, where others have numbers; write a number, or "
                "if the column holds categories, list its Levels in participants.json"
            )
    if np.linalg.matrix_rank(design) < design.shape[1] or len(design) <= design.shape[1]:
        raise InputError("the covariates cannot be told from the groups or from each other; give fewer")
    return design


def earlier_choices(out_dir: Path) -> tuple[dict[str, Any], list[str]]:
    """The settings and the contrasts of the results that the folder has, so that none is made anew."""
    records = read_records(out_dir).values()
    sources = (source for record in records for source in record["Inputs"])
    endings = (source.partition(".nii")[0].rpartition("_")[2].replace("UNIT1", "T1w") for source in sources)
    contrasts = [ending for ending in dict.fromkeys(endings) if ending not in ("roi", "mask")]
    return next((record["Settings"] for record in records), {}), contrasts or ["T1w"]


def modulated_map(out_dir: Path, scan: str) -> Path | None:
    """At either voxel size."""
    pattern = f"{scan}_space-{SPACE}_*label-GM_desc-modulated_probseg.nii.gz"
    return max((out_dir / scan.partition("_")[0]).rglob(pattern), default=None)


def smoothed(path: Path | None, fwhm: float) -> Any:
    """With voxels of 2 mm. Each is the mean of eight at 1 mm, where the coarse grid starts one earlier."""
    grey = image.load_img(path)
    if grey.header.get_zooms()[0] == 1:
        fine = np.pad(grey.get_fdata(dtype=np.float32), (1, 0))
        coarse = fine.reshape([n for size in fine.shape for n in (size // 2, 2)]).mean(axis=(1, 3, 5))
        grey = nb.Nifti1Image(coarse, grey.affine @ nb.affines.from_matvec(2 * np.eye(3), [-0.5] * 3))
    return image.smooth_img(grey, fwhm)


def find_clusters(t: Any, log_p: Any, groups: Sequence[str]) -> list[dict[str, Any]]:
    """The significant clusters, largest first, with their peaks in the template's millimetres."""
    values, p = t.get_fdata(), 10 ** -log_p.get_fdata()
    clusters = []
    for sign, group in zip((1, -1), groups, strict=True):
        labels, count = ndimage.label((p < ALPHA) & (sign * values > 0))
        for number in range(1, count + 1):
            peak = ndimage.maximum_position(sign * values, labels, number)
            volume = np.sum(labels == number) * np.prod(t.header.get_zooms()[:3]) / 1000
            figures = [volume, values[peak], *nb.affines.apply_affine(t.affine, peak), p[peak]]
            clusters.append(dict(zip(CLUSTER_COLUMNS, [group, *np.round(figures, 4).tolist()], strict=True)))
    return sorted(clusters, key=lambda cluster: -cluster["volume_ml"])


def run(
    bids_dir: Path,
    out_dir: Path,
    column: str,
    groups: list[str],
    covariates: list[str],
    session: str | None,
    fwhm: float,
    permutations: int,
) -> int:
    """Return the exit status: 1 if any scan failed, and so was left out."""
    people = parse_table(bids_dir / "participants.tsv", ["participant_id"]).rows
    choose_people(list({row["participant_id"]: row for row in people}.values()), column, groups)
    settings, contrasts = earlier_choices(out_dir)
    study = find_scans(
        bids_dir,
        sessions=[session] if session else [],
        suffix=None if contrasts[0] == "T1w" else contrasts[0],
        channels=contrasts[1:],
    )
    failures = {}
    if not all(modulated_map(out_dir, scan.stem) for scan in study.scans):
        if "atlases" in settings:
            raise InputError(f"{out_dir} was made with --atlases; repeat that with --output-spaces {SPACE}")
        options: dict[str, Any] = {
            name: settings[name] for name in ("method", "parameters", "skull_strip") if name in settings
        }
        failures = segment_study(
            study, out_dir, options={**options, "output_spaces": f"{SPACE}:res-2"}
        ).failures
    summary = summarise_study(study, out_dir)
    for name, why in (summary.missing | failures).items():
        print(f"{name} is left out: {why}", file=sys.stderr)
    print(*summary.warnings, f"Look at {summary.report_file}", sep="\n", file=sys.stderr)

    rows = [row for row in read_table(summary.table_file) if row["scan"] not in failures]
    rows = choose_people(rows, column, groups)
    described = json.loads(summary.table_file.with_suffix(".json").read_text())
    levels = {column_key(name): entry.get("Levels", ()) for name, entry in described.items()}
    design = design_matrix(rows, [row[column] == groups[0] for row in rows], ["tiv_ml", *covariates], levels)
    maps = [smoothed(modulated_map(out_dir, row["scan"]), fwhm) for row in rows]
    inference = non_parametric_inference(
        maps,
        design_matrix=design,
        second_level_contrast="first_group",
        mask=image.math_img(f"mean > {LEAST_GM}", mean=image.mean_img(maps)),
        model_intercept=False,
        n_perm=permutations,
        two_sided_test=True,
        threshold=CLUSTER_FORMING_P,
        random_state=0,
    )

    folder = out_dir / "vbm"
    folder.mkdir(exist_ok=True)
    inference["t"].to_filename(folder / "t.nii.gz")
    inference["logp_max_mass"].to_filename(folder / "logp_fwe.nii.gz")
    design.set_index(pd.Index([row["scan"] for row in rows], name="scan")).to_csv(
        folder / "design.tsv", sep="\t"
    )
    clusters = find_clusters(inference["t"], inference["logp_max_mass"], groups)
    print(f"Clusters at a corrected p under {ALPHA}: {len(clusters)}")
    print(f"Table: {write_tsv(folder / 'clusters.tsv', clusters, CLUSTER_COLUMNS)}")
    return 1 if failures or any(scan.stem in summary.missing for scan in study.scans) else 0


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("bids_dir", type=Path)
    add("out_dir", type=Path)
    add(
        "--column",
        type=column_key,
        default="group",
        help="of participants.tsv, with each person's group (default: group)",
    )
    add("--groups", nargs=2, required=True, metavar="NAME", help="t is positive where the first has more GM")
    add(
        "--covariates",
        type=column_key,
        nargs="+",
        default=[],
        metavar="COLUMN",
        help="further ones, such as age and sex",
    )
    add("--session", help="the one session to use")
    add("--fwhm", type=float, default=8.0, help="of the smoothing, in mm (default: 8)")
    add("--permutations", type=int, default=5000, help="(default: 5000)")
    try:
        return run(**vars(parser.parse_args(argv)))
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    sys.exit(main())
