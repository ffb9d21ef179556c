"""The manual's snippets run, its commands exist, and its links lead somewhere."""

import doctest
import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path
from textwrap import dedent

import pytest

from stream_ocsmm.cli import main
from stream_ocsmm.service.config.load import load

ROOT = Path(__file__).parents[2]
PAGES = {
    path: path.read_text(encoding="utf-8")
    for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
}
FENCE = re.compile(r"^ *```(\w+)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}


def blocks(language):
    found = [
        pytest.param(dedent(block[2]), id=f"{path.name}:{text.count(chr(10), 0, block.start())}")
        for path, text in PAGES.items()
        for block in FENCE.finditer(text)
        if block[1] == language
    ]
    assert found, f"the manual has no {language} block"
    return found


def commands(program):
    """Those in console blocks and in running text, without the program's name."""
    text = "\n".join(PAGES.values())
    found = re.findall(rf"(?:^\$ |`){program} ([^`#\n]+)", text, re.MULTILINE)
    assert found, f"the manual never runs {program}"
    return sorted({command.strip() for command in found})


def run(*command, cwd):
    result = subprocess.run(command, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.mark.parametrize("session", blocks("pycon"))
def test_a_python_session_prints_what_it_shows(session):
    example = doctest.DocTestParser().get_doctest(session, {}, "manual", None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0


@pytest.mark.parametrize("program", blocks("python"))
def test_a_python_program_runs(program, tmp_path):
    run(sys.executable, "-W", "error::RuntimeWarning", "-c", program, cwd=tmp_path)


@pytest.mark.parametrize("script", blocks("sh"))
def test_a_shell_script_runs(script, tmp_path):
    run("sh", "-ec", script, cwd=tmp_path)


@pytest.mark.parametrize("text", blocks("toml"))
def test_a_configuration_loads(text, tmp_path):
    (tmp_path / "config.toml").write_text(text, encoding="utf-8")
    assert load(tmp_path / "config.toml").source.type == tomllib.loads(text)["source"]["type"]


@pytest.mark.parametrize("line", commands("stream-ocsmm"))
def test_a_command_takes_the_options_and_examples_that_it_is_shown_with(line):
    name, *arguments = shlex.split(line)
    command = main if name.startswith("-") else main.commands[name]
    options = {"--help", *(option for parameter in command.params for option in parameter.opts)}
    assert {word for word in (name, *arguments) if word.startswith("-")} <= options
    assert all((ROOT / word).is_file() for word in arguments if word.startswith("configs/"))


@pytest.mark.parametrize("line", commands("make"))
def test_a_make_target_exists(line):
    assert run("make", "--dry-run", *shlex.split(line), cwd=ROOT)


@pytest.mark.parametrize("line", commands("python -m"))
def test_a_module_takes_the_options_that_it_is_shown_with(line):
    module, *arguments = shlex.split(line)
    usage = run(sys.executable, "-m", module, "--help", cwd=ROOT)
    assert all(word in usage for word in arguments if word.startswith("-"))


def anchors(path):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", PAGES[path]), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_and_paths_lead_somewhere(page):
    prose = FENCE.sub("", PAGES[page])
    for link, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = (page.parent / link).resolve() if link else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), f"{link}#{anchor}"
    tops = "stream_ocsmm|connectors|tests|benchmarks|configs|docs"
    for path in re.findall(rf"`((?:{tops})/[\w./-]*)`", prose):
        assert (ROOT / path).exists(), path
