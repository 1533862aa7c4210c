"""The demo head at 2 mm, and what skull stripping makes of it."""

from functools import cache

from nipype_tissue.core._filters import gaussian
from nipype_tissue.core.stripping import align_template, refine_mask
from nipype_tissue.data import demo_path
from nipype_tissue.io import read_scan
from nipype_tissue.io.template import read_template

template = cache(read_template)


@cache
def head():
    scan = read_scan(demo_path())
    return scan.with_data(gaussian(scan.data, 0.6)).crop((slice(None, None, 2),) * 3)


def strip(image, **options):
    """The template's alignment, and the mask as an array."""
    fit = align_template(image, template(), **options)
    maps = (fit.warp(m) for m in (template().tissues, template().brain, template().csf_depth))
    return fit, refine_mask(image, *maps, lesion=options.get("lesion")).data


@cache
def stripped_head():
    return strip(head())
