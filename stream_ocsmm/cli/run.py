"""stream-ocsmm run"""

from pathlib import Path

import click


@click.command()
@click.argument("config", metavar="CONFIG.toml", type=click.Path(path_type=Path))
def run(config: Path) -> None:
    """Watch a Kafka topic or read a file, and send alerts to the sinks.

    Ctrl-C or SIGTERM saves the state and stops. A second one stops at once.
    """
    from stream_ocsmm.cli.serving import serve_config

    serve_config(config)
