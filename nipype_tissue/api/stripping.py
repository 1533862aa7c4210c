"""``nipype_tissue.strip``."""

from functools import cached_property

from nibabel import Nifti1Image

from ..errors import InputError
from ..io.atlases.folders import read_atlas_folder
from ..io.files.names import PathName, output_stem
from ..methods import CONTRASTS, Fusion
from ..options import SKULL_STRIP_MODES, Options, check_choice
from ..pipeline.atlases import AtlasSource
from ..pipeline.fusion import use_atlases
from ..pipeline.plan import choose_steps
from ..pipeline.steps import run_steps
from ..pipeline.strip import strip_by_morphology
from . import inputs
from ._run import Results, Running, gather_outputs, show_warnings
from .inputs import Image


class Stripping(Results):
    """What :func:`strip` found."""

    _command = "strip"

    @cached_property
    def mask(self) -> Nifti1Image:
        """The brain and the CSF around it, on the scan's grid."""
        return self._image("mask_file")


def strip(
    image: Image,
    *,
    contrast: str | None = None,
    strategy: str = "template",
    atlases: PathName | None = None,
    skull_strip: str = "auto",
    lesion_mask: Image | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Stripping:
    """Find the brain and the CSF around it, as ``nipype-tissue strip`` does.

    Parameters
    ----------
    image
        A T1w, T2w, PDw or FLAIR scan of a head: a nibabel image or a path.
    strategy
        ``template`` refines a registered mask on the image; ``morphology`` needs none, and is less accurate.
    atlases
        A folder of atlases, whose masks vote.
    contrast, skull_strip, lesion_mask, threads, progress
        As for :func:`segment`.
    """
    contrast, running = contrast or "unknown", Running(threads, progress)
    check_choice("contrast", contrast, [*CONTRASTS, "unknown"])
    check_strategy(strategy, skull_strip, lesion=lesion_mask is not None, atlases=atlases is not None)
    scan, lesion = (
        inputs.source(image, "image", scan=True),
        inputs.optional_source(lesion_mask, "lesion_mask"),
    )

    with running():
        folder = None if atlases is None else read_atlas_folder(atlases, "mask")
        head = inputs.read_head(inputs.read_scans([scan])[0], lesion=lesion)
        if strategy == "morphology":
            mask = strip_by_morphology(head, contrast, skull_strip == "force")
            warnings = mask.warnings
        else:
            options = Options(contrasts=[contrast], skull_strip=skull_strip)
            products = run_steps(choose_steps(options, ["head"], ["mask"]), options, {"head": head})
            mask, warnings = products["mask"], products["warnings"]
        ranking = None
        if folder:
            atlas_source = AtlasSource(folder, inputs.read_atlas)
            _, ranking, mask = use_atlases(head, mask, atlas_source, Fusion(), required=True)
            warnings = [*warnings, *ranking.warnings, *mask.warnings]
        warnings = show_warnings(warnings)
    protected = [scan, lesion, *inputs.atlas_files(folder)]
    return Stripping(gather_outputs([ranking, mask]), warnings, output_stem(scan), protected, running)


def check_strategy(strategy: str, skull_strip: str, *, lesion: bool, atlases: bool) -> None:
    check_choice("strategy", strategy, ["template", "morphology"])
    check_choice("skull_strip", skull_strip, SKULL_STRIP_MODES)
    if strategy == "morphology" and (lesion or skull_strip == "skip"):
        raise InputError("--strategy morphology takes no --lesion-mask or --skull-strip skip; leave one out")
    if atlases and (strategy == "morphology" or skull_strip == "skip"):
        raise InputError("--atlases takes no --strategy morphology or --skull-strip skip; leave one out")
