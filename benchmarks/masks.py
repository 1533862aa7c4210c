"""Brain masks against the reference masks of BrainWeb and IXI.

python -m benchmarks.masks DATA_DIR [--strategy morphology]
"""

import argparse
import time
from pathlib import Path

from nipype_tissue.core.stripping import align_template, refine_mask
from nipype_tissue.core.stripping._morphological import morphological_mask
from nipype_tissue.core.volume import Array, Volume
from nipype_tissue.io import read_mask, read_scan
from nipype_tissue.io.template import read_template


def cases(data: Path) -> dict[str, tuple[Path, Path]]:
    """Each head and its reference mask, by name."""
    brainweb, thick = data / "brainweb", data / "brainweb/spin_echo"
    found = {
        "BrainWeb pn3rf20": (brainweb / "pn3rf20_T1w.nii.gz", brainweb / "mask.nii.gz"),
        "BrainWeb pn7rf20": (brainweb / "pn7rf20_T1w.nii.gz", brainweb / "mask.nii.gz"),
        "BrainWeb T2w, 5 mm": (thick / "TR3000_TE100_pn0.nii.gz", thick / "mask.nii.gz"),
        "BrainWeb PDw, 5 mm": (thick / "TR3000_TE010_pn1.nii.gz", thick / "mask.nii.gz"),
    }
    for scan in sorted(data.glob("ixi/*/*_T1w.nii.gz")):
        found[scan.name[4:10]] = scan, scan.with_name(scan.name.replace("T1w", "mask"))
    return found


def _by_template(image: Volume) -> Array:
    template = read_template()
    fit = align_template(image, template)
    return refine_mask(image, *map(fit.warp, (template.tissues, template.brain, template.csf_depth))).data


def score(scan_file: Path, mask_file: Path, strategy: str = "template") -> tuple[float, float, float]:
    """Dice, the share of the reference that is kept, and CPU seconds."""
    scan = read_scan(scan_file)
    reference = read_mask(mask_file, scan).data
    start = time.process_time()
    mask = _by_template(scan) if strategy == "template" else morphological_mask(scan).data
    seconds = time.process_time() - start
    both = (mask & reference).sum()
    return 2 * both / (mask.sum() + reference.sum()), both / reference.sum(), seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--strategy", choices=["template", "morphology"], default="template")
    args = parser.parse_args()
    heads = cases(args.data)
    score(*heads["BrainWeb pn3rf20"], args.strategy)  # Loads the compiled code.
    print("| scan | Dice | kept | CPU seconds |\n|---|---|---|---|")
    for name, files in heads.items():
        print("| {} | {:.3f} | {:.3f} | {:.1f} |".format(name, *score(*files, args.strategy)), flush=True)


if __name__ == "__main__":
    main()
