"""The command line: a thin front over the functions that a notebook calls."""


def main() -> None:
    from vaxplan.cli.app import app

    app()
