"""`stream-ocsmm scan`: try the detector on a file."""

import csv
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

_Command = Callable[..., Any]
_SECTIONS = {
    "source": ("path", "refused", "separator", "header", "encoding", "decimal", "date_order"),
    "events": ("features", "ignore", "categorical", "key", "time"),
    "grouping": ("size", "by", "window"),
    "detector": ("false_alarm_rate",),
}


def _names(context: click.Context, _: click.Parameter, lists: tuple[str, ...]) -> list[str] | None:
    """Names between commas, from one use of an option or several. Quotes protect a comma."""
    rows = csv.reader([" ".join(each.splitlines()) for each in lists], skipinitialspace=True)
    return [name.strip() for row in rows for name in row if name.strip()] if lists else None


def _names_option(flag: str, text: str) -> Callable[[_Command], _Command]:
    return click.option(flag, metavar="A,B", multiple=True, callback=_names, help=text)


@click.command()
@click.argument("path", metavar="FILE")
@_names_option("--features", "The columns to watch.  [default: the measurements]")
@_names_option("--ignore", "Columns to leave out, such as labels.")
@_names_option("--categorical", "Columns whose numbers are codes, not amounts.")
@click.option("--key", metavar="FIELD", help="Keep a detector for each value of this column.")
@click.option("--time", metavar="FIELD", help="The column that holds each event's time.")
@click.option(
    "--group-size",
    "size",
    type=click.IntRange(min=1),
    metavar="N",
    help="Group N rows at a time.  [default: a size that suits the file]",
)
@click.option("--group-by", "by", metavar="FIELD", help="Group the rows that share this value.")
@click.option("--window", metavar="30s", help="Group by windows of event time.")
@click.option(
    "--false-alarm-rate",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    metavar="P",
    help="The share of normal groups that may alert.  [default: 0.001]",
)
@click.option("--all", "show_all", is_flag=True, help="Print every verdict, not only alerts.")
@click.option("--report", type=Path, metavar="OUT.html", help="Write a report to this file.")
@click.option("--refused", metavar="OUT.jsonl", help="Write the refused rows to this file.")
@click.option("--separator", metavar="CHAR", help='A character, "tab" or "whitespace".')
@click.option("--header/--no-header", default=None, help="Whether a row names the columns.")
@click.option("--encoding", metavar="NAME", help="For text that is not Unicode or Windows-1252.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark.")
@click.option(
    "--date-order", type=click.Choice(["day-first", "month-first"]), help="How to read 01/02/2026."
)
def scan(show_all: bool, report: Path | None, **options: Any) -> None:
    """Find the anomalous groups in a file.

    FILE is CSV, JSON, JSON Lines or Parquet, and may be compressed; - is standard input. Whatever
    no option settles is inferred from the first rows, and said on standard error.
    """
    if sum(options[name] is not None for name in _SECTIONS["grouping"]) > 1:
        raise click.UsageError("Give only one of --group-size, --group-by and --window.")

    from stream_ocsmm.cli.output import scan_file
    from stream_ocsmm.service.config.load import validate

    sections = {
        section: {name: options[name] for name in names if options[name] is not None}
        for section, names in _SECTIONS.items()
    }
    config = validate(sections | {"source": {"type": "file", **sections["source"]}})
    if report is None:
        scan_file(config, show_all)
        return

    from stream_ocsmm.report import Report

    path = Path(options["path"])
    if report.exists() and path.exists() and report.samefile(path):
        raise click.UsageError("--report names the input file, which would be overwritten.")
    Report.check_path(report)
    page = Report(title="stdin" if str(path) == "-" else path.name)
    scanned = scan_file(config, show_all, page.observe)
    page.write(report, scanned.config, scanned.notes)
    click.echo(f"The report is in {click.format_filename(report)}.", err=True)
