"""``nipype_tissue.strip``."""

from functools import cached_property

from nibabel import Nifti1Image

from ..errors import InputError
from ..io.atlases import read_atlas_folder
from ..io.names import PathName, output_stem
from ..methods import CONTRASTS, Fusion
from ..pipeline.atlases import register_atlases
from ..pipeline.fusion import fuse_masks
from ..pipeline.strip import strip_by_morphology, strip_skull
from ..pipeline.template import register_template
from . import _inputs as inputs
from ._inputs import Image
from ._run import Results, Running, gather_outputs, gather_warnings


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
    inputs.check_choice("contrast", contrast, [*CONTRASTS, "unknown"])
    check_strategy(strategy, skull_strip, lesion=lesion_mask is not None, atlases=atlases is not None)
    scan, lesion = (
        inputs.source(image, "image", scan=True),
        inputs.optional_source(lesion_mask, "lesion_mask"),
    )

    with running():
        folder = None if atlases is None else read_atlas_folder(atlases, "mask")
        head = inputs.read_head(inputs.read_scans([scan])[0], lesion=lesion)
        template = ranking = None
        if strategy == "morphology":
            mask = stripped = strip_by_morphology(head, contrast, skull_strip == "force")
        else:
            template = register_template(head, contrast)
            mask = stripped = strip_skull(head, template.maps, skull_strip)
        if folder:
            _, ranking = register_atlases(head, mask, inputs.read_atlas, folder, Fusion())
            mask = fuse_masks(mask, ranking.masks, required=True)
        warnings = gather_warnings([template, stripped, ranking, mask])
    protected = [scan, lesion, *inputs.atlas_files(folder)]
    return Stripping(gather_outputs([ranking, mask]), warnings, output_stem(scan), protected, running)


def check_strategy(strategy: str, skull_strip: str, *, lesion: bool, atlases: bool) -> None:
    inputs.check_choice("strategy", strategy, ["template", "morphology"])
    inputs.check_choice("skull_strip", skull_strip, inputs.SKULL_STRIP_MODES)
    if strategy == "morphology" and (lesion or skull_strip == "skip"):
        raise InputError("--strategy morphology takes no --lesion-mask or --skull-strip skip; leave one out")
    if atlases and (strategy == "morphology" or skull_strip == "skip"):
        raise InputError("--atlases takes no --strategy morphology or --skull-strip skip; leave one out")
