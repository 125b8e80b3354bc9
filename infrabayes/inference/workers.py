"""Running many independent jobs on this machine's cores or on a Dask cluster, and keeping what has finished."""

import hashlib
import io
import os
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from infrabayes.errors import InputError
from infrabayes.inference.nuts import Floats
from infrabayes.inference.smc.particles import cores

_WAIT_SECONDS = 30


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A Dask client, from an address or from a client, which is then left open. None stays None."""
    if not isinstance(scheduler, str):
        if not (scheduler is None or hasattr(scheduler, "scheduler_info")):
            raise InputError(f"The scheduler is an address or a Dask client, not a {type(scheduler).__name__}.")
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask. Install it with: pip install 'infrabayes[cluster]'.") from None
    try:
        client = Client(scheduler, timeout=_WAIT_SECONDS / 3, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler} (--scheduler): {error}") from None
    with client:
        try:
            client.wait_for_workers(1, _WAIT_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The scheduler at {scheduler} has no worker. Start some: dask worker {scheduler}"
            ) from None
        yield client


def on_cores[T, R](job: Callable[[T], R], arguments: Iterable[T]) -> list[R]:
    """In order, by threads. Ctrl-C does not wait for the jobs that have not begun."""
    pool = ThreadPoolExecutor(cores())
    try:
        return list(pool.map(job, arguments))
    finally:
        pool.shutdown(cancel_futures=True)


def as_finished[T, R](job: Callable[[T], R], arguments: Sequence[T], client: Any) -> Iterator[tuple[int, R]]:
    """Each job's number and result. Dask runs again any job whose worker dies."""
    if client is None:
        pool = ThreadPoolExecutor(cores())
        try:
            local = {pool.submit(job, argument): number for number, argument in enumerate(arguments)}
            yield from ((local[future], future.result()) for future in as_completed(local))
        finally:
            pool.shutdown(cancel_futures=True)
        return
    import distributed

    remote = {client.submit(job, argument, pure=False): number for number, argument in enumerate(arguments)}
    try:
        for future in distributed.as_completed(remote, loop=client.loop):
            yield remote[future], future.result()
    except distributed.KilledWorker:
        raise InputError(
            "One job killed every worker that tried it. See their logs; it may need more memory."
        ) from None
    finally:
        client.cancel(list(remote))


def run_each(
    job: Callable[[Floats], Floats],
    points: Floats,
    client: Any = None,
    folder: Path | None = None,
    identity: str = "",
    tick: Callable[[], object] = lambda: None,
) -> Floats:
    """`job` of each point, in order. In a `folder`, results are kept under their point and the job's `identity`."""
    names = [hashlib.sha256(identity.encode() + point.tobytes()).hexdigest()[:32] + ".npy" for point in points]
    results = [None if folder is None else _kept(folder / name) for name in names]
    wanted = [number for number, result in enumerate(results) if result is None]
    for _ in range(len(points) - len(wanted)):
        tick()
    for number, result in as_finished(job, points[wanted], client):  # type: ignore[arg-type]
        results[wanted[number]] = result
        if folder is not None:
            _keep(folder / names[wanted[number]], result)
        tick()
    return np.array(results)


def _kept(path: Path) -> Floats | None:
    try:
        return np.load(io.BytesIO(path.read_bytes()), allow_pickle=False)
    except (OSError, ValueError, EOFError):
        return None


def _keep(path: Path, result: Floats) -> None:
    temporary = path.with_suffix(f".{uuid.uuid4().hex[:8]}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("wb") as file:
            np.save(file, result)
        temporary.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot keep analyses in {path.parent}: {os.strerror(error.errno or 0)}. Choose another."
        ) from None
