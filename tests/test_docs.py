"""The manual's examples run, and it names everything that there is."""

import re
import shlex
from pathlib import Path

import pytest

import fastjit
from fastjit.formats.outputs.result_names import VARIABLES

DOCS = Path(__file__).parents[1] / "docs"


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("example", examples("python.md", "python"))
def test_python_examples(example, capsys):
    exec(example, {})
    assert not re.search("nan|None", printed := capsys.readouterr().out) and printed


def test_command_examples(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = examples("commands.md", "sh")
    assert [run(*shlex.split(line)[1:])[0] for line in example.splitlines()] == [0] * 4


def test_every_name_is_in_the_manual(vela_results):
    results, python = ((DOCS / page).read_text(encoding="utf-8") for page in ("results.md", "python.md"))
    assert [name for name in (*VARIABLES, *vela_results.summary) if f"`{name}" not in results] == ["files"]
    assert [name for name in fastjit.__all__ if f"`{name}" not in python] == ["__version__"]
