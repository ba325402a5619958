"""The command line: a thin front over the functions that a notebook calls."""

import gc
import os
import sys


def main() -> None:
    # Products here are too small for threads, and idle BLAS threads spin on the workers' cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # looking for them reads every package
    gc.set_threshold(50_000)  # imports and plans make many objects, and few circles
    from vaxplan.cli.app import app
    from vaxplan.cli.console import say, unwritable

    try:
        app()
    except OSError as error:  # commands answer for themselves, so this is the help being printed
        if "--debug" in sys.argv:
            raise
        say(f"Error: {unwritable(error)}", stderr=True)
        sys.exit(2)
    finally:
        gc.freeze()  # spares the exit a search of every object for circles
