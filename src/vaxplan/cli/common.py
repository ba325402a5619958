"""The steps that commands share: load the case, run the work, and present the result."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict

from vaxplan.cli.console import print_json, progress_bar, say, warn
from vaxplan.progress import Progress

if TYPE_CHECKING:
    from vaxplan.case.case import Case
    from vaxplan.report.document import Document, Picture


class Where(TypedDict):
    """The arguments that tell a long piece of work where to run, and where to show progress."""

    workers: int
    scheduler: str | None
    progress: Progress


def load_case(case: str, overrides: list[str] | None, out: Path | None = None) -> "Case":
    """The case, once it is known that a result of it can be written to any folder `out`."""
    from vaxplan.case.load import load

    loaded = load(case, overrides or ())
    prepare(out, loaded)
    return loaded


def prepare(out: Path | None, case: "Case | None" = None) -> None:
    """Refuse now, and not after a long search, what would stop a result from being written."""
    if out is None:
        return
    from vaxplan.report.drawing import warm
    from vaxplan.tables.formats.writing import check_result_folder

    check_result_folder(out, case.files_lost_by_saving(out) if case else ())
    if case:
        _ = case.boundaries  # the file is read on first use
    warm()


@contextmanager
def running(workers: int | None, scheduler: str | None) -> Iterator[Where]:
    """Show a progress bar for work that runs on these workers, or else on every core."""
    from vaxplan.parallel.workers import cores

    with progress_bar() as progress:
        yield Where(workers=workers or cores(), scheduler=scheduler, progress=progress)


def present(
    document: "Document", as_json: bool, out: Path | None = None, charts: "Picture | None" = None
) -> None:
    """End a command: write the result's folder, if one is asked for, and print the result."""
    from vaxplan.cli.terminal import print_document

    if out is not None:
        from vaxplan.report.folder import write_folder

        document = write_folder(document, out, charts)
    warn(document.warnings)
    if as_json:
        print_json(document.to_dict())
        return
    print_document(document)
    if out is not None:
        say(f"\nThe tables are in {out}. The report is {out / 'report.html'}")
