"""The network's brain mask, for a caller that has the template's maps and not its transform."""

import numpy as np

from ..head.masks import brain_mask
from ..head.prediction import predict_head
from ..registration import resample
from ..volume import Array, Volume, to_world

# The mean and covariance of the points of the template's brain mask, in mm.
_CENTRE = np.array([-1.0, -22.6, 9.0])
_COVARIANCE = np.array([[1122, 21, 0], [21, 1659, 125], [0, 125, 994]])


def refine_mask(
    image: Volume, priors: Volume, brain: Volume, csf_depth: Volume, *, lesion: Volume | None = None
) -> Volume:
    """The brain and the CSF around it, as one piece with no holes on ``image``'s grid.

    Parameters
    ----------
    image
        A head of any contrast, whose background starts at zero.
    priors, brain, csf_depth
        The template's tissues, brain mask and depth of CSF, as ``Alignment.warp`` gives them.
        Only ``brain`` is used: it tells the network where the head lies.
    lesion
        Voxels that are taken in where they lie at the brain's edge.

    Examples
    --------
    >>> from nipype_tissue.core.stripping import align_template
    >>> from nipype_tissue.data import demo_path
    >>> from nipype_tissue.io import read_scan, read_template
    >>> head, template = read_scan(demo_path()), read_template()
    >>> warp = align_template(head, template).warp
    >>> mask = refine_mask(head, warp(template.tissues), warp(template.brain), warp(template.csf_depth))
    >>> litres = mask.data.sum() * mask.grid.voxel_ml / 1000
    >>> bool(1.7 < litres < 2.1)
    True
    """
    if np.count_nonzero(brain.data > 0.5) < 100:
        return image.with_data(np.zeros(image.grid.shape, bool))
    marked = None if lesion is None else resample(lesion, image.grid).data > 0.5
    return image.with_data(brain_mask(predict_head([image], pose_of(brain)), image.grid, marked))


def pose_of(brain: Volume) -> Array:
    """The affine that lays a mask's principal axes on the template's, with the least turn."""
    points = to_world(brain.affine, np.argwhere(brain.data > 0.5))
    (ours, our_axes), (theirs, their_axes) = np.linalg.eigh(np.cov(points.T)), np.linalg.eigh(_COVARIANCE)
    # Width and height are too alike to be told apart, so only the long axis is turned.
    long, target = our_axes[:, 2] * np.sign(our_axes[:, 2] @ their_axes[:, 2] + 1e-9), their_axes[:, 2]
    between = np.outer(target, long) - np.outer(long, target)
    turn = np.eye(3) + between + between @ between / (1 + long @ target)
    affine = np.eye(4)
    affine[:3, :3] = turn * (theirs.prod() / ours.prod()) ** (1 / 6)
    affine[:3, 3] = _CENTRE - affine[:3, :3] @ points.mean(axis=0)
    return affine
