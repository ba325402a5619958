"""Compiling hot loops with Numba, once for each machine. This is slow to import."""

import zlib
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime.nrt import rtsys

Loop = TypeVar("Loop", bound=Callable[..., Any])

# Sums may be reordered and fused, but infinities keep their meaning.
_OPTIONS: dict[str, Any] = {
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
}


class _Cache(FunctionCache):
    """Compiled code on disk. It only saves time, so damage or a full disk is passed over."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # Numba's own method first imports the whole compiler, which loading does not need.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)  # type: ignore[no-untyped-call]
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()  # type: ignore[no-untyped-call]
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # it reads the index first, which may be damaged too
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]


class _Telling(event.Listener):
    """Reports each loop that is compiled, but not those that it calls."""

    def __init__(self, tell: Callable[[], None]) -> None:
        self._tell, self._depth = tell, 0

    def on_start(self, _: event.Event) -> None:
        if not self._depth:
            self._tell()
        self._depth += 1

    def on_end(self, _: event.Event) -> None:
        self._depth -= 1


def telling(tell: Callable[[], None]) -> AbstractContextManager[None]:
    """Within it, `tell` is called before each wait for the compiler."""
    return event.install_listener("numba:compile", _Telling(tell))


def compiled(loop: Loop) -> Loop:
    """The loop as machine code, kept on disk wherever Numba finds a folder to write to."""
    # Numba watches only the loop's own file, so the name that it is kept under covers the others.
    sources = sorted(Path(loop.__code__.co_filename).parent.glob("*.py"))
    loop.__qualname__ += f"_{zlib.crc32(b''.join(map(Path.read_bytes, sources))):x}"
    dispatcher: Any = numba.njit(nogil=True, **_OPTIONS)(loop)
    with suppress(RuntimeError):  # no folder is writable, so each process compiles for itself
        dispatcher._cache = _Cache(loop)  # type: ignore[no-untyped-call]
    return cast("Loop", dispatcher)


def inner(loop: Loop) -> Loop:
    """For a loop that only compiled loops call. It allocates nothing, so counts no references."""
    options: dict[str, Any] = {
        "no_cpython_wrapper": True,
        "_nrt": False,
        "forceinline": True,
    }
    return cast("Loop", numba.njit(**options, **_OPTIONS)(loop))
