"""A Dask distributed cluster behind the standard executor interface."""

import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

from vaxplan.errors import InputError, SolverError
from vaxplan.version import build

CONNECT_SECONDS = 8
PATIENCE_SECONDS = 30  # with no worker, or no scheduler


def _installed_build() -> str:
    """Run on a worker, so that it is the worker's own source that answers."""
    return build()


@contextmanager
def connect(address: str) -> Iterator[tuple[Executor, Callable[[], None]]]:
    """An executor, and a check to call while waiting, which raises if no answer can come."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install vaxplan with its `cluster` extra."
        ) from None
    dask: Any = distributed
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Check the address, such as "
            "tcp://HOST:8786, and that `dask scheduler` is running there."
        ) from None
    last_seen = time.monotonic()

    def check() -> None:
        nonlocal last_seen
        if client.status == "closed":
            raise SolverError(f"The Dask scheduler at {address} stopped answering.")
        try:
            ask = client.scheduler and client.scheduler.ncores
            if ask and client.sync(ask, callback_timeout=CONNECT_SECONDS):
                last_seen = time.monotonic()
        except OSError:
            pass  # the client is reconnecting
        if time.monotonic() - last_seen > PATIENCE_SECONDS:
            raise SolverError(f"The cluster at {address} had no worker for {PATIENCE_SECONDS} s.")

    try:
        # A worker that cannot be reached is the scheduler's to deal with.
        for found in client.run(_installed_build, on_error="return").values():
            if found != build() and not isinstance(found, OSError):
                raise InputError(
                    f"The workers at {address} need vaxplan {build()}, as here. One answers: "
                    f"{found}"
                )
        yield client.get_executor(pure=False), check
    finally:
        client.close(timeout=1)
