"""The group of commands, and how each way of ending becomes an exit status."""

import os
import sys
from importlib import import_module
from typing import Any

import click

from ocsmm_connectors.errors import BadInputError, ConnectorError
from stream_ocsmm.cli.text import say
from stream_ocsmm.errors import InputError, OCSMMError

COMMANDS = ("demo", "scan", "run", "check")
"""Each is defined in the module of its name."""
FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = getattr(import_module(f"stream_ocsmm.cli.{cmd_name}"), cmd_name)
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            # The reader has all it wants, as in `scan | head`. Exiting must not flush to it again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except KeyboardInterrupt:
            say("Interrupted.")
            ctx.exit(INTERRUPTED)
        except (OCSMMError, ConnectorError, OSError) as error:
            say(*f"Error: {error}".split("\n"))
            ctx.exit(BAD_INPUT if isinstance(error, InputError | BadInputError) else FAILED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="stream-ocsmm", prog_name="stream-ocsmm")
def main() -> None:
    """Find anomalies that show only in groups of events, in a file or a Kafka topic."""
    # The matrices are small, and more cores are better spent on more processes. BLAS reads these
    # when it is loaded, which no command has caused yet.
    for variable in _BLAS_THREADS:
        os.environ[variable] = "1"
