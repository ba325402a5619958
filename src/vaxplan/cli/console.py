"""What commands write: lines, warnings, errors and progress."""

import json
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TextIO

import typer
from rich.console import Console

from vaxplan.errors import InputError, VaxplanError
from vaxplan.phrases import printable
from vaxplan.progress import Progress

_QUIET_SECONDS = 0.7  # quick work shows no bar


def _console(stderr: bool = False) -> Console:
    """A console that never reads users' text as markup or emoji codes."""
    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else 160
    return Console(file=stream, markup=False, emoji=False, highlight=False, width=width)


def say(text: str = "", stderr: bool = False) -> None:
    out = _console(stderr)
    with out.capture() as wrapped:
        out.print(printable(text), soft_wrap=not out.is_terminal)
    write(wrapped.get().removesuffix("\n"), stderr)


def write(line: str = "", stderr: bool = False) -> None:
    """Print a line as it is. A full disk is bad input on standard output, and ignored on error."""
    try:
        print(line, file=sys.stderr if stderr else sys.stdout, flush=True)
    except OSError as error:
        if stderr:
            _abandon(sys.stderr)
        elif isinstance(error, BrokenPipeError):
            raise
        else:
            raise unwritable(error) from error


def unwritable(error: OSError) -> InputError:
    """Give up on standard output, and say why."""
    _abandon(sys.stdout)
    reason = error.strerror or error
    return InputError(f"cannot write to standard output: {reason}. What it holds is incomplete")


def _abandon(stream: TextIO) -> None:
    """Python would try what is buffered again as it exits, and complain."""
    with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"Warning: {warning}", stderr=True)


def print_json(value: dict[str, Any]) -> None:
    write(json.dumps(value, allow_nan=False))


@contextmanager
def handled(debug: bool) -> Iterator[None]:
    """Turn an error into a message and its exit status."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    try:
        yield
    except (typer.Exit, BrokenPipeError):
        raise
    except KeyboardInterrupt:
        say("Stopped.", stderr=True)
        raise typer.Exit(130) from None
    except Exception as error:
        if debug or "--debug" in sys.argv:
            raise
        fault = f"{type(error).__name__}: {error}"
        said, status = f"a fault in vaxplan ({fault}). --debug shows where.", 1
        if isinstance(error, VaxplanError):
            said, status = str(error), error.exit_status
        elif isinstance(error, MemoryError):
            said = "there is not enough memory. Use fewer workers or scenarios."
        say(f"Error: {said}", stderr=True)
        raise typer.Exit(status) from None


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on a terminal's standard error, once the work has proved long."""
    out, start = _console(stderr=True), time.monotonic()
    with ExitStack() as stack:

        @cache
        def shown() -> Callable[..., None]:
            from rich.progress import BarColumn, TaskProgressColumn, TextColumn
            from rich.progress import Progress as Bar

            text = TextColumn("{task.description}", markup=False)
            columns = text, BarColumn(), TaskProgressColumn()
            bar = Bar(*columns, console=out, transient=True, redirect_stdout=False)
            return partial(stack.enter_context(bar).update, bar.add_task(""))

        def report(stage: str, done: int, total: int) -> None:
            if out.is_terminal and time.monotonic() - start > _QUIET_SECONDS:
                shown()(description=printable(stage), completed=done, total=total)

        yield report
