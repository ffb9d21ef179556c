import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from stream_ocsmm.service.operations.monitor import Monitor

MANUAL = (Path(__file__).parents[3] / "docs" / "operations.md").read_text()


def block(language):
    return re.search(f"```{language}\n(.*?)```", MANUAL, re.DOTALL)[1]


def test_the_manual_names_exactly_the_metrics_that_exist():
    served = {family.name for family in Monitor().registry.collect()}
    named = {name.removesuffix("_total") for name in re.findall(r"ocsmm_\w+", MANUAL)}
    assert named == {name for name in served if not name.startswith("process_")}


def test_the_manual_shows_the_fields_of_status():
    assert json.loads(block("json")).keys() == Monitor().status().keys()


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool, from Prometheus")
def test_the_suggested_rules_are_valid(tmp_path):
    rules = tmp_path / "rules.yml"
    rules.write_text(block("yaml"))
    lint = subprocess.run(["promtool", "check", "rules", rules], capture_output=True, text=True)
    assert lint.returncode == 0, lint.stdout + lint.stderr
