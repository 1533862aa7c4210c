"""Run a command, then print its wall seconds, CPU seconds and peak GB on a last line.

This is a small process of its own, since a child's peak memory starts from its parent's.
"""

import os
import sys
import time

if __name__ == "__main__":
    began = time.perf_counter()
    _, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
    peak_gb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    print(f"\n{time.perf_counter() - began} {usage.ru_utime + usage.ru_stime} {peak_gb}")
    sys.exit(bool(status))
