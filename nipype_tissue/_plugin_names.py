"""What kinds of execution plugin Nipype has, for code that must not import it."""

LOCAL_PLUGINS = ("Linear", "MultiProc", "LegacyMultiProc")
_CLUSTER_PLUGINS = (
    "SLURM",
    "SLURMGraph",
    "SGE",
    "SGEGraph",
    "PBS",
    "PBSGraph",
    "LSF",
    "OAR",
    "Condor",
    "CondorDAGMan",
)
PLUGINS = (*LOCAL_PLUGINS, *_CLUSTER_PLUGINS)


def only_submits(plugin: str) -> bool:
    """Whether the plugin hands the whole graph to the scheduler, and returns before it has run."""
    return plugin.endswith(("Graph", "DAGMan"))
