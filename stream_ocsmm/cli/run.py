"""stream-ocsmm run"""

from pathlib import Path

import click

from stream_ocsmm.cli.signals import stop_on_signal


@click.command()
@click.argument("config", metavar="CONFIG.toml", type=click.Path(path_type=Path))
def run(config: Path) -> None:
    """Watch a Kafka topic or read a file, and send alerts to the sinks.

    Ctrl-C or SIGTERM saves the state and stops. Another, a moment later, stops at once.
    """
    with stop_on_signal() as stop:  # Before the imports, which take a second or two.
        from stream_ocsmm.cli.serving import serve_config

        serve_config(config, stop)
