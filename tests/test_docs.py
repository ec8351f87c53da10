"""The examples in the docs and in docstrings run, and their assertions hold."""

import doctest
import importlib
import re
import shlex
import shutil
from pathlib import Path

import pytest

import gpujit
from gpujit.files.tables.columns import COLUMNS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"```(python|console)\n(.*?)```", re.S)


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
def test_examples_run(page, cli):
    shutil.copytree(ROOT / "examples", ".", dirs_exist_ok=True)
    names = {}
    for language, text in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(text, names)
        else:
            for command in re.findall(r"^\$ gpujit (.*)", text.replace("\\\n", ""), re.M):
                cli(*shlex.split(command))


@pytest.mark.parametrize("module", ["batch", "instance", "evaluator", "solver", "tradeoffs", "recipes", "bounding"])
def test_docstring_examples_are_true(module):
    failed, attempted = doctest.testmod(importlib.import_module(f"gpujit.{module}"))
    assert attempted and not failed


def test_links_lead_somewhere_and_every_public_name_is_documented():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)
    reference = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in gpujit.__all__ if not getattr(gpujit, name) or f"`{name}" not in reference] == []


def test_every_spelling_of_a_header_is_documented():
    page = (ROOT / "docs" / "formats.md").read_text()
    for key, spellings in COLUMNS.items():
        listed = ", ".join(f"*{name[1:]}*" if name.startswith("?") else name for name in spellings.split(","))
        assert not spellings or f"| `{key}` | {listed} |" in page
