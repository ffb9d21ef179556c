"""From a TOML file to a `Config`. No error quotes a value, since any of them may be a secret."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ocsmm_connectors.errors import BadInputError
from ocsmm_connectors.files.text import decode_text
from stream_ocsmm.errors import InputError
from stream_ocsmm.service.config.problems import Place, describe, spell
from stream_ocsmm.service.config.root import Config

MAX_BYTES = 1 << 20
_VARIABLE = re.compile(r"\$\$\{|\$\{(?:([A-Za-z_][A-Za-z0-9_]*)\})?")
_HINTS = {
    "^```": "Remove the Markdown fence (```) around the text.",
    "[\u2018\u2019\u201c\u201d\u201e]": 'The line has typographic quotes; type plain ones (").',
    "[\u2013\u2014\u2212]": "The line has a typographic dash; type a plain one (-).",
    r"=\s*\"[^\"]*\\": "A backslash escapes inside double quotes; use single quotes instead.",
    r"=\s*\d+,\d": "Write numbers with a decimal point, and without commas.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in small letters.",
    r"=\s*(\$|\d*[A-Za-z])": "Text, durations and ${VARIABLES} go in quotes.",
    r"^\s*[\w\"{-][^=]*$": "Write each setting as name = value.",
}


def load(path: Path) -> Config:
    """Read, expand and validate the configuration at `path`."""
    try:
        return validate(_expand(_parse(_read(path)), ()))
    except (InputError, BadInputError) as error:
        raise InputError(f"{path}: {error}") from None


def validate(document: Mapping[str, Any]) -> Config:
    """Build a `Config`, or say in words everything that is wrong with `document`."""
    try:
        return Config.model_validate(document)
    except ValidationError as error:
        problems = describe(error, Config)
        if len(problems) > 1:
            problems.insert(0, f"{len(problems)} problems")
        raise InputError("\n  ".join(problems)) from None


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the configuration: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError("over 1 MiB, so not a configuration. To judge a data file, use scan.")
    return decode_text(data)


def _parse(text: str) -> dict[str, Any]:
    # Text pasted from a web page often has no-break spaces for its indents and around "=".
    text = re.sub(r"(?m)^[^\"'\n]+", lambda start: start[0].replace("\xa0", " "), text)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("not valid TOML: it is nested too deeply") from None
    except ValueError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1 if number else -1][:1000]
        hint = next((hint for sign, hint in _HINTS.items() if re.search(sign, line)), "")
        raise InputError(f"not valid TOML: {error}. {hint}".strip()) from None


def _expand(node: Any, place: Place) -> Any:
    """Fill in ${VARIABLES}. This follows parsing, so a value's quotes cannot change the TOML."""
    if isinstance(node, dict):
        return {name: _expand(child, (*place, name)) for name, child in node.items()}
    if isinstance(node, list):
        return [_expand(child, (*place, i)) for i, child in enumerate(node)]
    if isinstance(node, str):
        return _VARIABLE.sub(lambda found: _look_up(found, place), node)
    return node


def _look_up(found: re.Match[str], place: Place) -> str:
    if found[0] == "$${":
        return "${"
    if found[1] is None:
        raise InputError(f"{spell(place)}: write a variable as ${{NAME}}, or $${{ for a plain ${{")
    if found[1] not in os.environ:
        raise InputError(f"{spell(place)}: the environment variable {found[1]} is not set")
    return os.environ[found[1]]
