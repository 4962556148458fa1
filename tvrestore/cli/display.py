"""What the terminal shows. Rich is imported only for a terminal, and is never given markup."""

import logging
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TextIO


def _printable(text: str) -> str:
    """Text that cannot steer the terminal, whatever a file is called."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def say(text: str, stream: TextIO | None = None) -> None:
    """Write a line in one piece, so that threads do not mix theirs."""
    stream = stream or sys.stdout
    stream.write(_printable(text) + "\n")
    stream.flush()


def error(message: str) -> None:
    """Report a failure."""
    say(f"error: {message}", sys.stderr)


class _Messages(logging.Handler):
    last = ""  # many tiles may all have the same to say

    def emit(self, record: logging.LogRecord) -> None:
        from ..jobs.batch import current
        from ..jobs.flags import as_flags

        job = None if record.module == "compile" else current.get()
        kind = "warning" if record.levelno >= logging.WARNING else "note"
        line = f"{kind}: {f'{job.input}: ' if job else ''}{as_flags(record.getMessage())}"
        if line != self.last:
            say(line, sys.stderr)
        self.last = line


def show_messages(quiet: bool) -> None:
    """Send notes and warnings to standard error. `quiet` leaves only the warnings."""
    logger = logging.getLogger("tvrestore")
    logger.handlers = [_Messages()]
    logger.propagate = False
    logger.setLevel(logging.WARNING if quiet else logging.INFO)


@contextmanager
def progress(total: int, quiet: bool) -> Iterator[tuple[Callable[[Any], None] | None, Callable[[], None]]]:
    """A progress bar. Yields a callback for convergence records, and one to call per finished input."""
    if quiet or not sys.stderr.isatty():
        yield None, lambda: None
        return
    from rich import progress as bars
    from rich.console import Console

    columns = [bars.SpinnerColumn(), bars.BarColumn(), bars.TextColumn("{task.description}", markup=False)]
    options: dict[str, Any] = {"transient": True, "redirect_stdout": sys.stdout.isatty()}
    with bars.Progress(*columns, bars.TimeElapsedColumn(), console=Console(stderr=True), **options) as bar:
        task = bar.add_task(f"0 of {total}" if total > 1 else "starting", total=total if total > 1 else None)

        def report(record: Any) -> None:
            bar.update(task, description=f"{record.step}: iteration {record.iteration}, residual {record.residual:.1e}")

        def advance() -> None:
            bar.update(task, advance=1, description=f"{bar.tasks[0].completed + 1:.0f} of {total}")

        yield report, advance


def number(value: Any) -> str:
    """A value, short enough for a table."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.4g}"
    return "" if value is None else ",".join(map(number, value)) if isinstance(value, list) else str(value)


def table(header: Sequence[str], rows: Sequence[Sequence[Any]], stream: TextIO | None = None) -> None:
    """Print a table: with Rich on a terminal, and as plain aligned text elsewhere."""
    stream = stream or sys.stdout
    cells = [[_printable(number(value)) for value in row] for row in rows]
    if not stream.isatty():
        lines = [list(header), *cells] if any(header) else cells
        widths = [max(map(len, column)) for column in zip(*lines)]
        say("\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines), stream)
        return
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    columns = [Column(name, overflow="fold", style="" if k else "bold") for k, name in enumerate(header)]
    grid = Table(*columns, box=box.SIMPLE_HEAD, show_header=any(header), show_edge=False)
    for row in cells:
        grid.add_row(*map(Text, row))
    Console(file=stream).print(grid)


def _scores(row: Mapping[str, Any]) -> list[tuple[str, str]]:
    formats = {
        "psnr": "{:.2f} dB",
        "snr": "{:.2f} dB",
        "ssim": "{:.4f}",
        "rmse": "{:.4g}",
        "misfit": "{:.4g}",
        "validation_rmse": "{:.4g}",
    }
    return [
        (
            {"misfit": key, "validation_rmse": "validation RMSE"}.get(key, key.upper()),
            " -> ".join(style.format(row[k]) for k in (f"input_{key}", key) if k in row),
        )
        for key, style in formats.items()
        if key in row
    ]


def summary(row: Mapping[str, Any], full: bool, stream: TextIO) -> None:
    """Describe one finished input: in `full` as a small table, or else on one line."""
    if row.get("skipped"):
        return say(f"{row['input']}: skipped, as {row['output']} exists", stream)
    if row.get("copied"):
        return say(f"{row['input']} -> {row['output']}: unchanged, as it has no mask", stream)
    state = "converged" if row["converged"] else "not converged"
    work = f"{row['iterations']} iterations, {state}, {row['seconds']:.2f} s"
    noise = [] if row.get("sigma") is None else [("sigma", number(row["sigma"]))]
    if "noise_description" in row:
        noise = [("noise", row["noise_description"])] if noise or row["noise"] != "gaussian" else []
    if len(row.get("shots", ())) > 1:
        noise = [("noise", f"{len(row['shots'])} shots; the first: {row['noise_description']}")]
    if not full:
        facts = ", ".join([row["method"], *(" ".join(pair) for pair in _scores(row)), work])
        facts += "".join(f"; {name}: {text}" if name == "noise" else f", {name} {text}" for name, text in noise)
        return say(f"{row['input']} -> {row['output'] or '(not written)'}: {facts}", stream)
    chosen = {name: value for name, value in row["params"].items() if value is not None}
    params = [("params", "  ".join(f"{name}={number(value)}" for name, value in chosen.items()))]
    knots = [("knots", " ".join(map(str, row["knots"])) or "none")] if "knots" in row else []
    # A model of noise is too long to read. --json has it, with the method's parameters.
    lines = [("method", f"{row['method']} ({row['solver']})"), *noise, *([] if "noise_description" in row else params)]
    lines += (
        [("fills", ", ".join(f"{count} {kind}" for kind, count in row["fills"].items()))] if row.get("fills") else []
    )
    lines.append(("solver", work))
    table(("", ""), [("output", row["output"] or "(not written)"), *lines, *knots, *_scores(row)], stream)
