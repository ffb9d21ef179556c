"""A configuration as the text that loads as it."""

from typing import Any

import tomli_w

from stream_ocsmm.service.config.files import FileSource
from stream_ocsmm.service.config.root import Config


def as_toml(config: Config) -> str:
    """What differs from the defaults, and the two things that a reader will want to change."""
    document = config.model_dump(mode="json", exclude_none=True, exclude_defaults=True)
    document.setdefault("detector", {})["false_alarm_rate"] = config.detector.false_alarm_rate
    document.pop("sinks", None)
    if isinstance(config.source, FileSource) and str(config.source.path) != "-":
        document["source"]["path"] = str(config.source.path.absolute())  # To run from anywhere.
    # Spelt out, since the writer would put so short a table on one line.
    return tomli_w.dumps(_literal(document)) + '\n[[sinks]]\ntype = "stdout"\n'


def _literal(node: Any) -> Any:
    """A column named ${HOME} must not be read back as a variable."""
    if isinstance(node, dict):
        return {name: _literal(child) for name, child in node.items()}
    if isinstance(node, list):
        return [_literal(child) for child in node]
    return node.replace("${", "$${") if isinstance(node, str) else node
