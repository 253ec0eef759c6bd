"""Shows a scored file in a terminal."""

from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from fmpre.data.files.options import FileOptions
from fmpre.data.files.reading import read_file
from fmpre.data.numbers import read_numbers
from fmpre.data.table import Table
from fmpre.report.formats import number, printable
from service.cli.terminal import say

_ROWS_SHOWN = 30
_SHOWN_SCORES = ("expected_count", "component", "membership_", "interval_", "probability_")


def print_table(scores: bytes) -> None:
    """The first rows, with the first of their own columns and the main scores."""
    table = _read(scores)
    names = [name.removeprefix("fmpre_") for name in table.names]
    first_score = len(names) - 1 - names[::-1].index("expected_count")
    shown = [at for at in range(first_score, len(names)) if names[at].startswith(_SHOWN_SCORES)]
    shown = [at for at in shown if not names[at].startswith("component_mean")]
    columns = {0: [text or "" for text in table.column(0).as_text()[:_ROWS_SHOWN]]}
    for at in shown:
        values = read_numbers(table, at, names[at]).values[:_ROWS_SHOWN].tolist()
        columns[at] = [
            "" if x != x else str(int(x)) if x.is_integer() else number(x) for x in values
        ]
    errors = table.column(len(names) - 1).as_text()[:_ROWS_SHOWN]
    if any(errors):
        columns[len(names) - 1] = [text or "" for text in errors]
    view = RichTable(box=None, header_style="bold")
    for at in columns:
        heading = Text(printable(names[at]).replace("_", " "))
        view.add_column(heading, justify="right" if at in shown else "left", overflow="fold")
    for row in zip(*columns.values(), strict=True):
        view.add_row(*(Text(printable(cell)) for cell in row))
    Console().print(view)
    say(f"{min(table.n_rows, _ROWS_SHOWN)} of {table.n_rows:,} rows. --output writes them in full.")


def remark_on(scores: bytes) -> None:
    """Say so if any row has no scores. The last column, `error`, is empty in a good row."""
    separator = scores.partition(b"\n")[0].rstrip(b"_efmopr")[-1:]
    if scores.count(separator + b"\n") >= scores.count(b"\n") - 1:
        return
    table = _read(scores)
    if failed := sum(map(bool, table.column(len(table.names) - 1).as_text())):
        say(f"{failed:,} of {table.n_rows:,} rows have no scores. The 'error' column says why.")


def _read(scores: bytes) -> Table:
    return read_file(scores, FileOptions(header_line=1), ("expected_count", "component", "error"))
