"""The command's own handling of memory."""

import platform
import subprocess
import sys

import pytest

SCRIPT = """
import _thread, sys
from nipype_tissue.cli import _process
import numpy as np

def peak_mb():
    return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) >> 10

_thread.start_new_thread = lambda function, arguments: function(*arguments)
_process.usable_memory_gb = lambda: float(sys.argv[1])
if sys.argv[2] == "command":
    _process.set_up_process()
peaks = [peak_mb()]
_process.touch_heap_ahead(160)
peaks.append(peak_mb())
held = np.ones(150 << 20, np.uint8)
print(*np.diff([*peaks, peak_mb()]))
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="other allocators are left as they are")
@pytest.mark.parametrize(
    ("gigabytes", "caller", "growth"),
    [(8, "command", [160, 0]), (1, "command", [0, 150]), (8, "python", [0, 150])],
)
def test_memory_that_is_fetched_ahead_is_what_the_run_then_uses(gigabytes, caller, growth):
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT, str(gigabytes), caller], text=True)
    assert list(map(int, printed.split())) == pytest.approx(growth, abs=15)
