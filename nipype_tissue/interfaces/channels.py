"""The first stage: read and check the scans, and bring them onto one grid."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, traits

from ..core._alignment import align_channel
from ..io.images import read_scan, write_image
from ..io.names import image_stem
from ._base import Stage, StageInputSpec, StageOutputSpec

__all__ = ["ReadChannels"]


class _ReadChannelsInputSpec(StageInputSpec):
    in_files = InputMultiObject(File(exists=True), mandatory=True, desc="scans of one head, in any format")


class _ReadChannelsOutputSpec(StageOutputSpec):
    out_files = traits.List(
        File(exists=True), desc="clean float32 copies on the first one's grid; 0 where one ends"
    )
    reference_file = File(exists=True, desc="the first of them")
    aligned = traits.Bool(desc="whether any had to be moved")


class ReadChannels(Stage):
    """Check each scan, and rigidly align the others to the first by mutual information."""

    input_spec = _ReadChannelsInputSpec
    output_spec = _ReadChannelsOutputSpec

    def _run(self, folder: Path) -> dict[str, Any]:
        scans = [read_scan(path) for path in self.inputs.in_files]
        first, out_files, aligned = scans[0], [], False
        warnings = [warning for scan in scans for warning in scan.warnings]
        for number, scan in enumerate(scans, 1):
            data = scan.data
            if scan is not first:
                channel = align_channel(first, scan)
                data, aligned = channel.data, aligned or channel.moved
                if channel.failed:
                    warnings.append(
                        f"the registration of {scan.path.name} to {first.path.name} failed; "
                        "check that both show the same head"
                    )
            # Under its own name, which later warnings quote.
            copy = folder / str(number) / f"{image_stem(scan.path)}.nii"
            copy.parent.mkdir(exist_ok=True)
            out_files.append(str(write_image(copy, data, first)))
        return {
            "out_files": out_files,
            "reference_file": out_files[0],
            "aligned": aligned,
            "warnings": warnings,
        }
