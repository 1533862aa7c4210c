"""Make the manual's pictures and the tutorial's output from the shipped head.

python scripts/make_pictures.py

It needs Chromium and Graphviz. Run nothing else meanwhile, since the output has times in it.
"""

import csv
import subprocess
import sys
import tempfile
from pathlib import Path

import networkx
import nibabel
import numpy as np
from PIL import Image, ImageColor, ImageDraw, ImageFont
from scipy import ndimage

from nipype_tissue.core.tissues import TISSUES
from nipype_tissue.core.volume import Array
from nipype_tissue.data import template_path
from nipype_tissue.reports._colours import ORANGE, class_colour
from nipype_tissue.workflows import init_segment_wf

FIGURES = Path(__file__).parents[1] / "docs/figures"
SPACE = "space-MNI152NLin2009cAsym_res-2"
AXIAL_MM, SAGITTAL_MM = 8, -26
CAPTION, MOST_BYTES = 34, 150_000
THICKNESS_MM = np.linspace(1, 5, 4)
THICKNESS_COLOURS = np.array([(68, 1, 84), (49, 104, 142), (53, 183, 121), (253, 231, 37)])  # viridis

Panels = dict[str, Array]


def run_demo(folder: Path) -> str:
    """What the second run prints, which has nothing to compile."""
    for name in "compile", "first":
        command = [str(Path(sys.executable).with_name("nipype-tissue")), "demo", name]
        run = subprocess.run(
            command, cwd=folder, check=True, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )
    return run.stdout.replace(f"{folder.resolve()}/", "")


def cut(path: Path, axis: int = 2, position_mm: float = AXIAL_MM) -> Array:
    """A slice of an image in MNI coordinates, at 1 mm, with the front or the top of the head up."""
    ranges = [np.arange(-88, 89), np.arange(-118, 91), np.arange(-71, 106)]
    ranges[axis] = np.array([position_mm])
    image = nibabel.load(path)
    points = np.stack(np.meshgrid(*ranges, indexing="ij"), axis=-1)
    voxels = np.moveaxis(nibabel.affines.apply_affine(np.linalg.inv(image.affine), points), -1, 0)
    return np.rot90(ndimage.map_coordinates(image.get_fdata(), voxels, order=1).squeeze(axis))


def grey(data: Array, top: float | None = None) -> Array:
    data = data - data.min()
    top = top or np.percentile(data, 99.5)
    return np.repeat((data / top).clip(0, 1)[..., None] * 255, 3, axis=-1)


def painted(scan: Array, labels: Array, colours: dict[int, str]) -> Array:
    picture = 0.6 * scan
    for label, colour in colours.items():
        picture[labels == label] = ImageColor.getrgb(colour)
    return picture


def outlined(scan: Array, mask: Array) -> Array:
    edge = mask & ~ndimage.binary_erosion(mask)
    return np.where(edge[..., None], ImageColor.getrgb(ORANGE), scan)


def thickness_over(scan: Array, thickness: Array) -> Array:
    colours = np.stack([np.interp(thickness, THICKNESS_MM, part) for part in THICKNESS_COLOURS.T], axis=-1)
    return np.where(thickness[..., None] > 0, colours, 0.6 * scan)


def save(picture: Image.Image, name: str, colours: int = 256) -> None:
    """With fewer colours until it is small enough."""
    path = FIGURES / f"{name}.png"
    picture.convert("RGB").quantize(colours, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        path, optimize=True
    )
    if path.stat().st_size > MOST_BYTES:
        save(picture, name, colours * 3 // 4)


def save_row(panels: Panels, name: str) -> None:
    row = np.hstack(list(panels.values())).astype(np.uint8)
    picture = Image.fromarray(np.pad(row.repeat(2, 0).repeat(2, 1), [(0, CAPTION), (0, 0), (0, 0)]))
    draw, font = ImageDraw.Draw(picture), ImageFont.load_default(24)
    for n, caption in enumerate(panels):
        centre = (n + 0.5) * picture.width / len(panels), picture.height - CAPTION / 2 - 2
        draw.text(centre, caption, "white", font, anchor="mm")
    save(picture, name)


def draw_results(results: Path) -> None:
    def read(name: str, *where: int) -> Array:
        return cut(results / f"colin27_{name}.nii.gz", *where)

    scan = grey(read("desc-preproc_T1w"))
    labels = painted(scan, read("dseg"), {n: class_colour(t) for n, t in enumerate(TISSUES, 1)})
    fractions = {f"{t} fraction": grey(read(f"label-{t}_probseg"), 1) for t in TISSUES}
    with (results / "colin27_desc-regions_dseg.tsv").open() as table:
        colours = {int(row["index"]): row["color"] for row in csv.DictReader(table, delimiter="\t")}
    regions = painted(scan, read("desc-regions_dseg"), colours)
    thickness = thickness_over(scan, read("thickness"))
    save_row(
        {
            "scan": scan,
            "tissue labels": labels,
            "GM fraction": fractions["GM fraction"],
            "regions": regions,
            "thickness": thickness,
        },
        "results",
    )
    save_row({"labels": labels, **fractions}, "tissues")
    save_row(
        {
            "regions": regions,
            "thickness, 1 to 5 mm": thickness,
            "the template": grey(cut(template_path("2mm_T1w"))),
            "the warped scan": grey(read(f"{SPACE}_desc-preproc_T1w")),
            "modulated GM": grey(read(f"{SPACE}_label-GM_desc-modulated_probseg")),
        },
        "measures",
    )

    # The bad masks are the good one, spoilt on purpose.
    side = grey(read("desc-preproc_T1w", 0, SAGITTAL_MM))
    mask = read("desc-brain_mask", 0, SAGITTAL_MM) > 0.5
    cerebellum = np.isin(read("desc-regions_dseg", 0, SAGITTAL_MM), (7, 8))
    tight = ndimage.binary_opening(ndimage.binary_erosion(mask, iterations=8) & ~cerebellum, iterations=5)
    masks = {
        "good": mask,
        "bad: misses cortex and cerebellum": tight,
        "bad: takes in skull and scalp": ndimage.distance_transform_edt(~mask) < 11,
    }
    save_row({caption: outlined(side, shape) for caption, shape in masks.items()}, "masks")


def draw_report(results: Path) -> None:
    shot = results / "report.png"
    options = "--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1000,800"
    page = (results / "colin27_report.html").as_uri()
    subprocess.run(["chromium", *options, f"--screenshot={shot}", page], check=True, capture_output=True)
    save(Image.open(shot), "report")


def draw_workflow() -> None:
    """Only the stages, without the connections that a longer path implies."""
    workflow = init_segment_wf(regions=True, thickness=True, output_spaces=["MNI152NLin2009cAsym"])
    graph = workflow._create_flat_graph()
    stages = [node for node in graph if type(node.interface).__module__.startswith("nipype_tissue")]
    reduced = networkx.transitive_reduction(networkx.transitive_closure_dag(graph).subgraph(stages))
    # Two nodes can have one interface.
    labels = sorted(f'{node.name} [label="{type(node.interface).__name__}"];' for node in stages)
    edges = sorted(f"{a.name} -> {b.name};" for a, b in reduced.edges)
    style = 'ranksep=0.2; node [shape=box, style=rounded, fontname="sans", fontsize=11, height=0.3];'
    source = f"digraph {{ {style} edge [arrowsize=0.5]; {' '.join(labels + edges)} }}"
    subprocess.run(["dot", "-Tpng", "-o", FIGURES / "workflow.png"], input=source, text=True, check=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (FIGURES / "demo.txt").write_text(run_demo(folder))
        draw_results(folder / "first")
        draw_report(folder / "first")
    draw_workflow()


if __name__ == "__main__":
    main()
