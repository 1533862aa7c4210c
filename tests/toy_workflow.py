"""A small workflow that can be told to fail in the ways that real ones do."""

import os
import signal
import time
from pathlib import Path

from nipype import IdentityInterface, MapNode, Node, Workflow
from nipype.interfaces.base import File, traits

from nipype_tissue.errors import InputError
from nipype_tissue.interfaces import Publish
from nipype_tissue.interfaces._base import Stage, StageInputSpec, StageOutputSpec


class _ShoutInputSpec(StageInputSpec):
    in_file = File(exists=True, mandatory=True)
    fault = traits.Str(nohash=True)


class _ShoutOutputSpec(StageOutputSpec):
    out_file = File(exists=True)


class Shout(Stage):
    input_spec = _ShoutInputSpec
    output_spec = _ShoutOutputSpec

    def _run(self, folder):
        (folder / "loud.nii").write_text("half")
        match self.inputs.fault:
            case "input":
                raise InputError("two problems:\n  one\n  two")
            case "bug":
                raise ZeroDivisionError("oops")
            case "slow":
                time.sleep(0.5)
            case "SIGKILL" | "SIGINT":
                os.kill(os.getpid(), getattr(signal, self.inputs.fault))
        (folder / "loud.nii").write_text(Path(self.inputs.in_file).read_text().upper())
        return {"out_file": str(folder / "loud.nii"), "warnings": ["too loud"]}


def toy_workflow(source, out_dir, fault="", part_fault=""):
    inputnode = Node(IdentityInterface(["in_file"]), "inputnode")
    inputnode.inputs.in_file = str(source)
    shout = Node(Shout(fault=fault), "shout_once")
    parts = MapNode(Shout(fault=part_fault), ["in_file"], "parts")
    parts.inputs.in_file = [str(source)] * 2
    names = {"one": "{stem}_loud.nii.gz", "many": ["a.nii", "deep/b.nii.gz"], "unset": "never.tsv"}
    publish = Node(
        Publish(names, sidecars={"one": {"Type": "Loud"}}, out_dir=str(out_dir)), "publish", n_procs=2
    )
    workflow = Workflow("toy_wf")
    workflow.connect(
        [
            (inputnode, shout, [("in_file", "in_file")]),
            (inputnode, publish, [("in_file", "source_files")]),
            (shout, publish, [("out_file", "one"), ("warnings", "warnings")]),
            (parts, publish, [("out_file", "many")]),
        ]
    )
    return workflow
