"""stream-ocsmm check"""

from pathlib import Path

import click

from ocsmm_connectors.notifiers.text import printable


@click.command()
@click.argument("config", metavar="CONFIG.toml", type=click.Path(path_type=Path))
@click.option("--notify", is_flag=True, help="Open and resolve a test incident at each sink.")
def check(config: Path, notify: bool) -> None:
    """Validate a configuration and try its connections."""
    from stream_ocsmm.service.config.load import load
    from stream_ocsmm.service.operations.logs import configure, secrets_in
    from stream_ocsmm.service.preflight import preflight

    loaded = load(config)
    configure(loaded.operations.log_format, "error", secrets_in(loaded))
    click.echo(printable(f"ok      {config}: valid"))
    for what, is_ok, outcome in preflight(loaded, notify):
        click.echo(printable(f"{'ok' if is_ok else 'FAILED':<8}{what}: {outcome}"))
