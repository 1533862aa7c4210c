"""The manual's examples: the tutorial is run, and the others are checked against the real options."""

import ast
import re
import shlex
from pathlib import Path

import pytest

from nipype_tissue import __version__
from nipype_tissue.cli.main import build_parser, main

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    ROOT / "workflows/README.md",
    *(page for page in sorted(ROOT.glob("docs/**/*.md")) if "_generated" not in page.parts),
]


def blocks(page):
    return re.findall(
        r"^```(bash|console|sh|python)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL
    )


def commands(block):
    lines = re.findall(r"^(?:\$ )?nipype-tissue (.*)", block.replace("\\\n", " "), re.MULTILINE)
    return [shlex.split(re.split(r" [>|] ", line)[0], comments=True) for line in lines]


def test_the_tutorial_runs_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for language, block in blocks(ROOT / "docs/tutorial.md"):
        if language == "python":
            exec(block, {})
        for arguments in commands(block):
            assert main(arguments) == 0
    assert Path("first/colin27_volumes.tsv").read_text() == Path("third/colin27_volumes.tsv").read_text()


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples_use_real_options_and_names(page):
    parser = build_parser()
    for language, block in blocks(page):
        if language == "python":
            imports = [
                node for node in ast.parse(block).body if isinstance(node, ast.Import | ast.ImportFrom)
            ]
            exec(compile(ast.Module(imports, []), page.name, "exec"), {})
        for arguments in commands(block):
            assert parser.parse_args(arguments).command == arguments[0]


def test_the_citation_has_this_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text()
