"""Running the commands, in this process and as a process of their own."""

import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

from stream_ocsmm.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs a command in `tmp_path`. The result's `records()` are the JSON lines of its stdout."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        result = CliRunner().invoke(main, arguments, catch_exceptions=False)
        result.records = lambda: [json.loads(line) for line in result.stdout.splitlines()]
        return result

    return command


@pytest.fixture
def spawn(tmp_path):
    """Starts a command in `tmp_path`, with pipes unless told otherwise."""
    processes = []

    def spawn(*arguments, **streams):
        program = [sys.executable, "-c", "from stream_ocsmm.cli import main; main()"]
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        processes.append(subprocess.Popen([*program, *arguments], cwd=tmp_path, **pipes | streams))
        return processes[-1]

    yield spawn
    for process in processes:
        with process:
            process.kill()
