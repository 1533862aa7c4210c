"""Register one scan to another, and carry its labels along."""

from nipype import Node, Workflow

from ..interfaces.registration import Register
from ._nodes import ports, same

_INPUTS = ["fixed_file", "moving_file", "fixed_mask_file", "moving_mask_file", "lesion_file"]
_OUTPUTS = [
    "transforms",
    "inverse_transforms",
    "warped_file",
    "jacobian_file",
    "quality",
    "failed",
    "warnings",
]


def init_register_wf(
    *,
    method: str = "local-correlation",
    metric: str = "correlation",
    resolution: float | None = None,
    stiffness: float = 1.0,
    with_labels: bool = False,
    full_field: bool = False,
    num_threads: int = 1,
    name: str = "register_wf",
) -> Workflow:
    """Register two scans, with every output of :class:`~nipype_tissue.interfaces.Register`.

    Parameters
    ----------
    method, metric, resolution, stiffness
        As for the interface.
    with_labels
        Whether ``labels_file`` will be given.
    full_field
        Write the fields on the scans' own grids.

    Inputs
    ------
    fixed_file, moving_file
        The scan that stays, and the one that is brought onto it.
    fixed_mask_file, moving_mask_file, lesion_file
        Optional: the voxels that count, and fixed voxels that do not.
    labels_file
        Labels in the moving scan's space.

    Outputs
    -------
    transforms, inverse_transforms
        ITK files, in ANTs' order.
    warped_file, labels_file, jacobian_file
        The moving scan, its labels and the Jacobian determinant, on the fixed grid.
    quality, failed, warnings
        How far the result can be trusted.
    """
    inputnode, outputnode = ports([*_INPUTS, "labels_file"], [*_OUTPUTS, "labels_file"])
    interface = Register(
        method=method,
        metric=metric,
        stiffness=stiffness,
        save_warped=True,
        save_inverse=True,
        save_jacobian=True,
        save_full_field=full_field,
    )
    if resolution is not None:
        interface.inputs.resolution = resolution
    align = Node(interface, name="align", n_procs=num_threads, mem_gb=0.8)

    workflow = Workflow(name=name)
    workflow.connect(
        [
            (inputnode, align, same(*_INPUTS)),
            (align, outputnode, same(*_OUTPUTS)),
        ]
    )
    if with_labels:
        workflow.connect([(inputnode, align, same("labels_file")), (align, outputnode, same("labels_file"))])
    return workflow
