"""The manual's examples run, its links lead somewhere, and it names everything that there is."""

import re
import shlex
from pathlib import Path

import pytest

import fastjit
from fastjit.report.reference import results_page

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path.read_text(encoding="utf-8") for path in sorted((ROOT / "docs").glob("*.md"))}


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.DOTALL)


@pytest.mark.parametrize("example", [*examples("python.md", "python"), *examples("models.md", "python")])
def test_python_examples(example, capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    exec(example, {})
    assert not re.search("nan|None", printed := capsys.readouterr().out) and printed


@pytest.mark.parametrize("page", ["commands.md", "tutorial.md"])
def test_command_examples(page, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = "".join(examples(page, "sh")).splitlines()
    assert len(lines) >= 4 and [run(*shlex.split(line)[1:])[0] for line in lines] == [0] * len(lines)


def test_every_name_is_in_the_manual(vela_results):
    assert PAGES["results.md"] == results_page(), "run scripts/reference.py"
    assert [name for name in vela_results.summary if f"`{name}" not in PAGES["results.md"]] == []
    names = [*fastjit.__all__, *fastjit.methods.__all__]
    assert [name for name in names if f"`{name}" not in PAGES["python.md"]] == [
        "__version__",
        "Estimate",
        "Unsupported",
    ]


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *(ROOT / "docs" / name for name in PAGES)], ids=lambda path: path.name
)
def test_links(page):
    for link in re.findall(r"\]\(([^)]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings], link
