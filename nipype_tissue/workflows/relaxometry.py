"""From a spin-echo series to T1, T2 and proton-density maps."""

from nipype.pipeline.engine import Node, Workflow

from ..interfaces.relaxometry import AlignSeries, FitRelaxation
from ._nodes import gather_warnings, ports, same

_FOR_FIT = ("repetition_times", "echo_times", "mask_file")
_RESULTS = ("t1_file", "t2_file", "pd_file", "failed_file", "metadata")


def init_relaxometry_wf(
    *, correct_motion: bool = True, num_threads: int = 1, name: str = "relaxometry_wf"
) -> Workflow:
    """Correct a series for motion, and fit each voxel's relaxation times.

    Parameters
    ----------
    correct_motion
        Rigidly align the images to the first. Those that have not moved are not resampled.

    Inputs
    ------
    in_files
        Spin-echo images on one intensity scale. The maps lie on the first one's grid.
    repetition_times, echo_times
        Each image's TR and TE, in seconds.
    mask_file
        Optional: the voxels to fit.

    Outputs
    -------
    t1_file, t2_file, pd_file
        T1 and T2 in seconds, and proton density. One that the series cannot determine is undefined.
    failed_file
        Mask of the voxels whose values cannot be trusted.
    metadata, warnings
        Entries for the maps' sidecars, and doubts about the result.
    """
    inputnode, outputnode = ports(["in_files", *_FOR_FIT], [*_RESULTS, "warnings"])
    align = Node(AlignSeries(correct_motion=correct_motion), name="align", n_procs=num_threads, mem_gb=0.6)
    fit = Node(FitRelaxation(), name="fit", n_procs=num_threads, mem_gb=1.0)

    workflow = Workflow(name=name)
    workflow.connect(
        [
            (inputnode, align, same("in_files")),
            (inputnode, fit, same(*_FOR_FIT)),
            (align, fit, [("out_files", "in_files"), *same("moved")]),
            (fit, outputnode, same(*_RESULTS)),
            (gather_warnings(workflow, [align, fit], "all_warnings"), outputnode, [("out", "warnings")]),
        ]
    )
    return workflow
