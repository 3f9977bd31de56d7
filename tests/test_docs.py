"""The examples in the manual and in the docstrings."""

import doctest
import importlib
from pathlib import Path

import pytest

import fapure_jax as fp

ROOT = Path(__file__).parent.parent
PAGES = [
    page
    for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
    if ">>>" in page.read_text("utf-8")
]
SOURCES = [path for path in ROOT.glob("fapure_*/**/*.py") if ">>>" in path.read_text("utf-8")]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.name)
def test_manual(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    text = page.read_text("utf-8").replace("```", "")
    examples = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    outcome = doctest.DocTestRunner(optionflags=FLAGS).run(examples)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("source", sorted(SOURCES), ids=lambda path: str(path.relative_to(ROOT)))
def test_docstrings(source, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = ".".join(source.relative_to(ROOT).with_suffix("").parts)
    outcome = doctest.testmod(importlib.import_module(name), optionflags=FLAGS)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("name", fp.__all__)
def test_a_public_name_has_an_example_and_a_place_in_the_reference(name):
    assert "Examples:" in getattr(fp, name).__doc__
    reference = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/reference/*.md"))
    assert f"::: fapure_jax.{name}\n" in reference
