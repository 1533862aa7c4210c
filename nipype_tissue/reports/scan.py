"""The quality report of one scan."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from markupsafe import Markup
from PIL import Image

from .. import __version__
from ..core.lesions import LOCATIONS, SMALLEST_MM3
from ..core.numerics.threads import map_threads
from ..core.tissues import TISSUES
from ._citations import methods_text
from ._colours import GREY, INK, class_colour
from ._page import compile_templates, render_page
from ._plots import Series, bar_plot, line_plot
from .figures import Figure, Figures, Images

_NAMES = {"GM": "Grey matter", "WM": "White matter", "CSF": "CSF", "lesion": "Lesion mask", "total": "Total"}


def prepare_scan() -> None:
    """Load the page's templates and Pillow's encoders, which ``render_scan`` would otherwise do."""
    compile_templates("scan.html", "page.html", "parts.html", "page.css", "verdict.html")
    compile_templates("head_measures.html", "measure_row.html")
    Image.preinit()


def render_scan(
    title: str,
    images: Images,
    *,
    model: Mapping[str, Any],
    quality: Mapping[str, Any],
    steps: Sequence[Mapping[str, Any]] = (),
    warnings: Sequence[str] = (),
    later_steps: Sequence[Mapping[str, Any]] = (),
    sections: Mapping[str, str] | None = None,
    head_measures: Sequence[Mapping[str, Any]] = (),
) -> bytes:
    """The page, from the segmentation's model record, the quality record and the steps before both.

    ``sections`` are further ones, as HTML by heading.
    """
    warnings = list(dict.fromkeys(warnings))
    if not model.get("converged", True) and not any("converge" in warning for warning in warnings):
        warnings.append("The fit did not converge. Check the tissue outlines and the histogram.")
    opening = {
        "text": f"The images were processed with nipype-tissue {__version__}, which is built on Nipype.",
        "cite": ["gorgolewski2011"],
    }
    posteriors = model.get("probseg") == "posteriors"
    summed = "posterior probabilities" if posteriors else "partial-volume fractions"
    closing = {"text": f"Each tissue's volume is the sum of its {summed} times the volume of a voxel."}
    if any(row["name"] == "tiv" and row["value"] for row in head_measures):
        closing["text"] += " The intracranial volume is that of the network's cavity of the skull."
    methods, references = methods_text([opening, *steps, *model.get("steps", ()), closing, *later_steps])

    draw = Figures(images)
    # Pillow releases the GIL while it resizes and compresses.
    jobs: list[Callable[[], Figure | None]] = [draw.tissues, draw.mask, draw.registration, draw.maps]
    jobs += [draw.wm_lesions, draw.unexplained]
    jobs += [partial(draw.bias, channel) for channel in images.channels]
    tissues, mask, registration, maps, lesions, unexplained, *bias = map_threads(lambda job: job(), jobs)
    contrasts = [channel.contrast for channel in images.channels]
    names = {key: _NAMES.get(key, key[:1].upper() + key[1:]) for key in quality["volumes_ml"]}
    classes = [key for key in names if key != "total"]
    return render_page(
        "scan.html",
        title=title,
        warnings=warnings,
        model=model,
        quality=quality,
        posteriors=posteriors,
        contrasts=contrasts,
        voxel_size=_voxel_size(images),
        names=names,
        tissues=TISSUES,
        colour=class_colour,
        figures={"mask": mask, "tissues": tissues, "maps": maps, "registration": registration},
        lesions=lesions,
        lesion_places=_lesion_places({row["name"]: row["value"] for row in head_measures}),
        smallest_lesion=SMALLEST_MM3,
        unexplained=unexplained,
        head_measures=head_measures,
        bias=list(zip(contrasts, bias, strict=True)),
        histogram=_histogram(model.get("histogram"), contrasts[0]),
        bars=bar_plot(
            {names[key]: quality["volumes_ml"][key] for key in classes},
            title="Volumes",
            x_label="Volume (mL)",
            colours=[class_colour(key) for key in classes],
        ),
        sections={name: Markup(html) for name, html in (sections or {}).items()},
        methods=methods,
        references=references,
    )


def _lesion_places(measures: Mapping[str, Any]) -> list[tuple[str, int, str]]:
    return [
        (place.capitalize(), measures[f"{place}_lesion_count"], f"{measures[f'{place}_lesions']:.2f}")
        for place in (LOCATIONS if measures.get("lesion_count") else ())
    ]


def _voxel_size(images: Images) -> list[str]:
    """From left to right, back to front and foot to head."""
    order = np.argsort(np.abs(images.mask.affine[:3, :3]).argmax(axis=0), kind="stable")
    return [f"{size:.3g}" for size in images.mask.spacing[order]]


def _histogram(histogram: Mapping[str, Any] | None, contrast: str) -> Markup | None:
    if not histogram:
        return None
    centres, classes = histogram["centres"], histogram.get("classes", {})
    # Shares per bin read the same at any intensity scale, which densities do not.
    counts = np.array(histogram["density"], float)
    percent = 100 / (np.nansum(counts) or 1.0)
    curves = {name: percent * np.array(density, float) for name, density in classes.items()}
    series = [Series("Voxels", centres, (percent * counts).tolist(), GREY, filled=True)]
    series += [
        Series(name, centres, curve.tolist(), class_colour(name), dashed=name not in TISSUES)
        for name, curve in curves.items()
    ]
    if curves:
        series.append(Series("Model", centres, np.sum(list(curves.values()), axis=0).tolist(), INK))
    return line_plot(
        series,
        title="Histogram and fit",
        x_label=f"Corrected {contrast} intensity",
        y_label="Voxels per bin (%)",
        from_zero=True,
    )
