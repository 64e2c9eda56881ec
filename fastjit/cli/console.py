"""Messages and progress, on stderr."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from fastjit.cli.terminal import printable

_LOG_INTERVAL = 5.0  # s between lines of progress where there is no terminal to redraw


class _Handler(logging.Handler):
    def __init__(self, console: Console) -> None:
        super().__init__()
        self._console = console

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        self._console.print(prefix + printable(record.getMessage()), soft_wrap=True)


@contextlib.contextmanager
def reporting(quiet: bool) -> Iterator[Callable[[str, int, int], None]]:
    """Show fastjit's log, and give a function that shows the progress of a stage."""
    console = Console(stderr=True, quiet=quiet, markup=False, highlight=False, emoji=False)
    logger, handler = logging.getLogger("fastjit"), _Handler(console)
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with _bar(console) if console.is_terminal else contextlib.nullcontext(_lines(console)) as show:
            yield show
    finally:
        logger.removeHandler(handler)


@contextlib.contextmanager
def _bar(console: Console) -> Iterator[Callable[[str, int, int], None]]:
    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(*columns, console=console, transient=True, refresh_per_second=4, redirect_stdout=False) as progress:
        bar = progress.add_task("Opening", total=None)

        def show(stage: str, done: int, total: int) -> None:
            if not done:
                progress.reset(bar)
            progress.update(bar, description=stage, completed=done, total=total)

        yield show


def _lines(console: Console) -> Callable[[str, int, int], None]:
    last = time.monotonic()

    def show(stage: str, done: int, total: int) -> None:
        nonlocal last
        if time.monotonic() - last >= _LOG_INTERVAL:
            last = time.monotonic()
            console.print(f"{stage}: {done / total:.0%} ({done} of {total})")

    return show
