"""The arrays of one run, from npz, netCDF, CSV or memory. No pickle is ever loaded."""

import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from infrabayes.data.limits import MOST_ARRAY_BYTES, require_within
from infrabayes.data.tables import Table, read_table
from infrabayes.data.text import name_key, split_unit
from infrabayes.errors import InputError, choices

type Snapshot = Path | Mapping[Any, Any]

_TIMES, _LOCATIONS = ("time", "t", "times", "時刻", "時間"), ("location", "node", "element", "節点", "要素")
_THIN = "Save fewer locations or times."


class Arrays:
    """One open run. Each array is read when it is asked for."""

    def __init__(self, content: Mapping[Any, Any], name: str) -> None:
        self._content, self.name = content, name
        self.keys = [str(key) for key in (content.variables if isinstance(content, xr.Dataset) else content)]
        self._clock = next((key for wanted in _TIMES for key in self.keys if key.casefold() == wanted), None)

    def time(self) -> np.ndarray | None:
        if self._clock is None:
            return None
        time = self.get(self._clock).astype(float).ravel()
        if not (np.isfinite(time).all() and (np.diff(time) > 0).all()):
            raise InputError(f"{self.name}: {self._clock!r} must rise at every step. Remove any repeated steps.")
        return time

    def _size(self, key: str) -> int:
        if isinstance(self._content, np.lib.npyio.NpzFile) and self._content.zip:
            return max(
                part.file_size for part in self._content.zip.filelist if part.filename.removesuffix(".npy") == key
            )
        return self._content[key].nbytes if isinstance(self._content, xr.Dataset) else 0

    def get(self, key: str) -> np.ndarray:
        if key not in self.keys:
            raise InputError(f"{self.name} has no field {key!r}. {choices(key, self.keys)}")
        require_within(f"{self.name}: {key!r}", self._size(key), MOST_ARRAY_BYTES, "bytes unpacked", _THIN)
        try:
            values = self._content[key]
            if isinstance(values, xr.DataArray):
                clocks = [dim for dim in values.dims if str(dim).casefold() in _TIMES]
                values = values.transpose(..., *clocks).to_numpy()
                values = values.reshape(-1, values.shape[-1]) if clocks and key != self._clock else values
            values = np.asarray(values)
        except (ValueError, OSError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
            fault = "holds Python objects, which are never loaded" if "pickle" in str(error) else "is damaged"
            raise InputError(f"{self.name}: {key!r} {fault}. Save it again as an array of numbers.") from None
        if values.dtype.kind not in "fiub" or not values.size:
            raise InputError(f"{self.name}: {key!r} holds no real numbers. Save it again as an array of them.")
        return values


@contextmanager
def opened(snapshot: Snapshot, name: str, fields: Sequence[str]) -> Iterator[Arrays]:
    if not isinstance(snapshot, Path):
        yield Arrays(snapshot, name)
        return
    try:
        with snapshot.open("rb") as file:
            magic = file.read(4)
    except OSError as error:
        raise InputError(
            f"Cannot read {snapshot}: {error.strerror}. Names are relative to the table of runs."
        ) from None
    if snapshot.suffix.casefold() in (".csv", ".tsv", ".txt", ".xlsx"):
        yield Arrays(_from_table(read_table(snapshot, None, [*_TIMES, *_LOCATIONS, *fields]), fields), name)
        return
    content: Any
    try:
        if magic.startswith(b"PK"):
            content = np.load(snapshot, allow_pickle=False)
        elif magic.startswith((b"CDF", b"\x89HDF")):
            engine = "scipy" if magic.startswith(b"CDF") else "h5netcdf"
            content = xr.open_dataset(snapshot, engine=engine, decode_times=False, decode_timedelta=False, cache=False)
        else:
            raise InputError(
                f"{name} is not an npz, netCDF or CSV file. Save the run as one; pickles are never loaded."
            )
    except InputError:
        raise
    except (OSError, ValueError, TypeError, zipfile.BadZipFile):
        raise InputError(f"{name} is damaged or cut short. Copy it or run the analysis again.") from None
    with content:
        yield Arrays(content, name)


def _from_table(table: Table, fields: Sequence[str]) -> dict[str, np.ndarray]:
    """One row for each location and time; or one row for each time, with columns such as `ux_1, ux_2`."""
    clocks, places = table.recognise(_TIMES)[:1], table.recognise(_LOCATIONS)[:1]
    times = table.numbers(clocks[0]) if clocks else pd.Series(0.0, table.cells.index)
    if times.isna().any():
        raise InputError(f"{table.place(clocks[0])}, row {times.isna().idxmax()}: this is no time. Correct it.")
    arrays = {"time": (np.unique(times) if places else times.to_numpy())} if clocks else {}
    for field in fields:
        if places:
            values, where = table.numbers(table.column(field)), table.cells[places[0]]
            # In the order of their names, so that the order of the rows cannot matter.
            where = numbers if (numbers := table.numbers(places[0])).notna().all() else where
            long = pd.DataFrame({"where": where, "time": times, "value": values})
            if (again := long.duplicated(["where", "time"])).any():
                raise InputError(f"{table.source}, row {again.idxmax()} repeats a location and time. Remove it.")
            array = long.pivot(index="where", columns="time", values="value").to_numpy()
        else:
            own = re.compile(rf"{re.escape(name_key(field))}[.:\[(]?\d*[\])]?")
            columns = [name for name in table.cells if own.fullmatch(name_key(split_unit(name)[0]))]
            array = np.array([table.numbers(name) for name in columns or [table.column(field)]])
        arrays[field] = array if clocks else array.ravel()
    return arrays
