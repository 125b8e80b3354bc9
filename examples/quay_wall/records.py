"""Strong-motion records in the PEER AT2 and K-NET ASCII formats."""

import re
from pathlib import Path

import numpy as np

GRAVITY = 9.81
_NUMBER = r"[-+]?\d*\.?\d+(?:[Ee][-+]?\d+)?"


def read_record(path: Path) -> tuple[float, np.ndarray]:
    """The time step in seconds, and the accelerations in m/s²."""
    lines = path.read_text(encoding="latin-1").splitlines()
    if lines and lines[0].startswith("Origin Time"):
        header = {line[:18].strip(): re.findall(_NUMBER, line[18:]) for line in lines[:17]}
        counts = np.array(" ".join(lines[17:]).split(), float)
        gal, per_count = map(float, header["Scale Factor"])
        return 1 / float(header["Sampling Freq(Hz)"][0]), (counts - counts.mean()) * gal / per_count / 100
    if len(lines) > 4 and "NPTS" in lines[3] and "UNITS OF G" in lines[2].upper():
        count, step = map(float, re.findall(_NUMBER, lines[3])[:2])
        values = np.array(re.findall(_NUMBER, " ".join(lines[4:])), float)
        if len(values) < count:
            raise ValueError(f"{path} has {len(values)} of its {count:.0f} points. Copy it again.")
        return step, GRAVITY * values[: int(count)]
    raise ValueError(f"{path} is neither a K-NET file nor a PEER AT2 file of accelerations in g.")


def velocities(path: Path, start: float, duration: float, step: float, scale: float) -> np.ndarray:
    """Of a window of the record, at every `step`, eased in over half a second."""
    own_step, accelerations = read_record(path)
    if not 0 <= start <= start + duration <= own_step * (len(accelerations) - 1):
        raise ValueError(f"{path} lasts {own_step * (len(accelerations) - 1):g} s. Correct --start and --duration.")
    times = step * np.arange(round(duration / step) + 1)
    window = scale * np.interp(start + times, own_step * np.arange(len(accelerations)), accelerations)
    window *= np.minimum(times / 0.5, 1)
    return np.r_[0, np.cumsum(window[1:] + window[:-1]) * step / 2]
