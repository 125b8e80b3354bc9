"""The saved-fit file: one netCDF file with draws, tables and JSON settings, and no pickle."""

import json
import os
import shutil
import signal
import threading
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from infrabayes._version import __version__
from infrabayes.data.limits import MOST_FIT_BYTES, require_within
from infrabayes.errors import InputError

FORMAT_VERSION = 1
_TABLES = "data"
# From this many rows a table is compressed, and its text is kept as codes into a list of levels.
_LONG = 20_000

type PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Saved:
    workflow: str
    settings: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    idata: xr.DataTree


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary name to write to, which takes the place of `path` only once it is whole."""
    target = Path(path)
    temporary = target.parent / f".{target.name}.{uuid.uuid4().hex[:8]}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise InputError(f"Cannot write {target}: {reason}. Choose a folder with room that you may write to.") from None


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A folder to write in, whose files all move to `folder` once every one is whole, so that runs are never mixed."""
    staging = folder / f".{uuid.uuid4().hex[:8]}.part"
    try:
        yield staging
        with _uninterrupted():
            for path in list(staging.iterdir()):
                with replacing(folder / path.name) as temporary:
                    path.replace(temporary)
    except InputError as error:
        error.args = (str(error).replace(f"{staging.name}{os.sep}", ""),)
        raise
    finally:
        shutil.rmtree(staging, ignore_errors=True)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)


def write_netcdf(path: PathLike, content: xr.Dataset | xr.DataTree) -> None:
    # By way of memory, because HDF5 can crash the interpreter when a disk fills.
    data = bytes(content.to_netcdf(engine="h5netcdf"))
    with replacing(path) as temporary:
        temporary.write_bytes(data)


def write(path: PathLike, saved: Saved) -> None:
    tree = saved.idata.copy()
    for name, frame in saved.tables.items():
        tree[f"{_TABLES}/{name}"] = _to_dataset(frame)
    tree.attrs = {
        "workflow": saved.workflow,
        "infrabayes_version": __version__,
        "format_version": FORMAT_VERSION,
        "settings": json.dumps(saved.settings),
    }
    write_netcdf(path, tree)


def open_tree(path: PathLike) -> xr.DataTree:
    """Any netCDF file with groups, read whole."""
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder. Name the fit in it, such as {Path(path) / 'fit.nc'}.")
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. Check the name and the folder.")
    try:
        with warnings.catch_warnings(action="ignore"), xr.open_datatree(path, engine="h5netcdf") as tree:
            require_within(str(path), tree.nbytes, MOST_FIT_BYTES, "bytes unpacked", "Save it with fewer draws.")
            return tree.load()
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"Cannot read {path}: Permission denied.") from None
    except (OSError, ValueError, KeyError, RuntimeError, TypeError):
        raise InputError(f"{path} is not a netCDF-4 file, or is cut short. Copy or save the fit again.") from None


def read(path: PathLike) -> Saved:
    tree = open_tree(path)
    if not {"workflow", "format_version", "settings"} <= set(tree.attrs) or _TABLES not in tree.children:
        raise InputError(f"{path} is not a fit saved by infrabayes. Open other ArviZ files with xarray.open_datatree.")
    if not (isinstance(version := tree.attrs["format_version"], int | np.integer) and version <= FORMAT_VERSION):
        raise InputError(
            f"{path} was saved by infrabayes {tree.attrs.get('infrabayes_version')} in a newer format "
            f"({tree.attrs['format_version']}) than this version reads ({FORMAT_VERSION}). Upgrade infrabayes."
        )
    try:
        tables = {name: _to_frame(node.to_dataset()) for name, node in tree[_TABLES].children.items()}
        settings = json.loads(tree.attrs["settings"])
    except (ValueError, TypeError, KeyError, IndexError):
        raise InputError(f"{path} is damaged. Copy or save the fit again.") from None
    idata = tree.drop_nodes(_TABLES)
    idata.attrs = {}
    return Saved(tree.attrs["workflow"], settings, tables, idata)


def _to_dataset(frame: pd.DataFrame) -> xr.Dataset:
    """A user's header may be no legal netCDF name, so each variable carries its header as an attribute."""
    variables: dict[str, tuple] = {}
    for position, (header, column) in enumerate(frame.items()):
        attrs = {"header": header}
        if isinstance(column.dtype, pd.CategoricalDtype):
            attrs["kind"] = "category"
        if pd.api.types.is_numeric_dtype(column):
            values = column.to_numpy()
        elif len(frame) < _LONG:
            values = np.array(column.astype(object).where(column.notna(), ""), dtype=str)
        else:
            values, levels = pd.factorize(column.astype(object).where(column.notna(), ""))
            attrs["levels"] = f"column_{position + 1}_levels"
            variables[attrs["levels"]] = (f"level_{position + 1}", np.array(levels, dtype=str))
        legal = header.isascii() and header.isidentifier() and header != "entry"
        name = header if legal and not header.startswith(("column_", "level_")) else f"column_{position + 1}"
        variables[name] = ("entry", values, attrs, {"zlib": True, "complevel": 1} if len(frame) >= _LONG else {})
    return xr.Dataset(variables)


def _to_frame(dataset: xr.Dataset) -> pd.DataFrame:
    columns = {}
    for variable in dataset.data_vars.values():
        if "header" not in variable.attrs:
            continue
        values = variable.to_numpy()
        if "levels" in variable.attrs:
            values = dataset[variable.attrs["levels"]].to_numpy().astype(object)[values]
        column = pd.Series(values, dtype=str if values.dtype.kind in "OUT" else None)
        is_category = variable.attrs.get("kind") == "category"
        columns[variable.attrs["header"]] = column.mask(column == "").astype("category") if is_category else column
    return pd.DataFrame(columns)
