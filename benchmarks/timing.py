"""The time and memory of a whole command."""

import os
import subprocess
import sys
import time

INFRABAYES = [sys.executable, "-m", "infrabayes"]


def measure(command: list, **environment: str) -> tuple[float, float]:
    """Seconds, and the most megabytes held."""
    start = time.perf_counter()
    process = subprocess.Popen(
        list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=os.environ | environment
    )
    _, status, usage = os.wait4(process.pid, 0)
    if code := os.waitstatus_to_exitcode(status):
        print(f"exit status {code}: {command}")
    return time.perf_counter() - start, usage.ru_maxrss / 1e3
