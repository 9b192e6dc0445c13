"""Progress and remarks go to standard error, so that standard output holds results only."""

import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.markup import escape
from rich.progress import MofNCompleteColumn, Progress

Item = TypeVar("Item")

# Without a terminal, progress is a line for each tenth, and a short run prints none.
_PLAIN_REPORTS = 10
_MIN_ITEMS_PER_REPORT = 50


def with_progress(items: Iterable[Item], total: int, label: str) -> Iterator[Item]:
    """The items, with a bar on a terminal, and an occasional line in a log."""
    console = Console(stderr=True)
    if console.is_terminal:
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(*columns, console=console, transient=True, refresh_per_second=4) as progress:
            yield from progress.track(items, total, description=escape(label))
        return
    for done, item in enumerate(items, start=1):
        yield item
        if done % max(total // _PLAIN_REPORTS, _MIN_ITEMS_PER_REPORT) == 0:
            remark(f"{label}: {done} of {total}")


def remark(text: str) -> None:
    """Print one line on standard error."""
    print(text, file=sys.stderr)
