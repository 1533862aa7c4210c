"""Each scheduler's commands, and the options that tell it what a job needs."""

import math
import os
import re
import shutil
import subprocess
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError


@dataclass(frozen=True)
class Scheduler:
    submit: str
    cancel: str
    needs: Mapping[str, str] = field(default_factory=dict)
    """Each option of ours, and a pattern of the user's options that take its place."""
    directive: str = ""
    """What an option starts with in a job's script."""

    def cancel_jobs(self, job_ids: Iterable[object]) -> None:
        if (words := list(map(str, job_ids))) and shutil.which(self.cancel):
            subprocess.run([self.cancel, *words], check=False, capture_output=True)

    def request_resources(self, nodes: Iterable[Any], plugin_args: Mapping[str, Any], more: str = "") -> None:
        """Turn each node's ``n_procs`` and ``mem_gb``, which Nipype's plugins ignore, into job options."""
        key = f"{self.submit}_args"
        for node in nodes if self.needs else ():
            sources = (
                [node.plugin_args] if node.plugin_args.get("overwrite") else [plugin_args, node.plugin_args]
            )
            theirs = " ".join(filter(None, (source.get(key) for source in sources)))
            templates = [
                source["template"] for source in (plugin_args, node.plugin_args) if "template" in source
            ]
            stated = " ".join(["", theirs, *map(self._directives, templates), self._from_environment()])
            ours = " ".join(option for option, rival in self.needs.items() if not re.search(rival, stated))
            needs = _fill_in(plugin_args.get("resource_args", ours) or "", node)
            options = " ".join(filter(None, [needs, theirs, more]))
            node.plugin_args = {**node.plugin_args, key: options, "overwrite": True}

    def _directives(self, template: str) -> str:
        """Nipype takes a template as a text or as the name of a file."""
        text = Path(template).read_text(errors="replace") if os.path.isfile(template) else template  # noqa: PTH113
        return " ".join(re.findall(rf"(?m)^{re.escape(self.directive)}\s(.*)", text))

    def _from_environment(self) -> str:
        return " ".join(name for name in os.environ if name.startswith(f"{self.submit.upper()}_"))


SCHEDULERS = {
    "SLURM": Scheduler(
        "sbatch",
        "scancel",
        {
            "--ntasks=1": r"\s(-n|--ntasks[=\s])",
            "--cpus-per-task={n_procs}": r"\s(-c|--cpus-per|SBATCH_CPUS_PER)",
            "--mem={mem_mb}M": r"\s(--mem[=\s]|--mem-per|SBATCH_MEM_PER)",
        },
        "#SBATCH",
    ),
    "SGE": Scheduler(
        "qsub",
        "qdel",
        {
            "-pe smp {n_procs}": r"\s-pe\s",
            # It counts per slot. h_vmem would cap the address space, which is larger than the memory in use.
            "-l mem_free={mem_mb_per_proc}M": r"\b(\w*mem\w*|[hs]_(rss|data)|virtual_free|[mv]f)=",
        },
        "#$",
    ),
    "PBS": Scheduler(
        "qsub",
        "qdel",
        {
            # PBS Pro refuses both of these beside a select statement.
            "-l nodes=1:ppn={n_procs}": r"(\b|-l)(select|nodes|ncpus|procs)=",
            "-l mem={mem_mb}mb": r"(\b|-l)(select|p?v?mem)=",
        },
        "#PBS",
    ),
    "LSF": Scheduler(
        "bsub",
        "bkill",
        {
            "-n {n_procs}": r"\s-n[\s\d]",
            "-R 'span[hosts=1]'": r"\bspan\[",
            "-R 'rusage[mem={mem_mb}M]'": r"\s-M[\s\d]|\brusage\[[^]]*\bmem=",
        },
        "#BSUB",
    ),
    "OAR": Scheduler("oarsub", "oardel"),
    "Condor": Scheduler("condor_qsub", "condor_rm"),
    "CondorDAGMan": Scheduler("condor_submit_dag", "condor_rm"),
}


def _fill_in(options: str, node: Any) -> str:
    megabytes = math.ceil(1024 * node.mem_gb)
    per_proc = math.ceil(megabytes / node.n_procs)
    try:
        return options.format(n_procs=node.n_procs, mem_mb=megabytes, mem_mb_per_proc=per_proc)
    except (AttributeError, LookupError, ValueError):
        raise InputError(
            f"resource_args is {options!r}; it may name {{n_procs}}, {{mem_mb}} and {{mem_mb_per_proc}}"
        ) from None
