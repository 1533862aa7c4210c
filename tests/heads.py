"""The demo head at 2 mm, and what the network makes of it."""

from functools import cache

import numpy as np

from nipype_tissue.core.head.masks import brain_mask
from nipype_tissue.core.head.prediction import predict_head
from nipype_tissue.core.numerics.filters import gaussian
from nipype_tissue.core.stripping.template import find_pose
from nipype_tissue.core.volume import to_world
from nipype_tissue.data import demo_path
from nipype_tissue.io import read_scan
from nipype_tissue.io.atlases.template import read_template

template = cache(read_template)


@cache
def head():
    scan = read_scan(demo_path())
    return scan.with_data(gaussian(scan.data, 0.6)).crop((slice(None, None, 2),) * 3)


@cache
def world():
    return to_world(head().affine, np.moveaxis(np.indices(head().grid.shape), 0, -1))


def ball(centre, radius):
    return np.linalg.norm(world() - centre, axis=-1) < radius


def recognise(image, contrast=None, lesion=None):
    """The pose, and the network's prior."""
    pose = find_pose(image, template(), contrast, None, lesion)
    return pose, predict_head([image], pose.transform.affine)


def strip(image, contrast=None, lesion=None):
    """The pose, and the mask as an array."""
    pose, prior = recognise(image, contrast, lesion)
    return pose, brain_mask(prior, image.grid, lesion.data if lesion else None)


@cache
def recognised_head():
    return recognise(head())


@cache
def stripped_head():
    pose, prior = recognised_head()
    return pose, brain_mask(prior, head().grid)
