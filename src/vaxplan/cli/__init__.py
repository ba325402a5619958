"""The command line: a thin front over the functions that a notebook calls."""

import os


def main() -> None:
    # Products here are too small for threads, and idle BLAS threads spin on the workers' cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from vaxplan.cli.app import app

    app()
