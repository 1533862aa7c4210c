"""Every example in the manual and the docstrings is run as written, but for those in NOT_RUN.

Each page gets a fresh folder of small files from ``example_files.py``, and its examples run there in order.
"""

import doctest
import os
import re
import shlex
import shutil
import subprocess
import sysconfig
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest

import nipype_tissue
from nipype_tissue import __version__, interfaces, workflows
from nipype_tissue.cli.main import build_parser, main
from nipype_tissue.io import read_atlas_folder
from nipype_tissue.io.tables.labels import read_label_tissues
from nipype_tissue.io.tables.settings import read_filters
from tests.example_files import ENVIRONMENT, write_example_files
from workflows.programs_from_pypi import write_launchers

ROOT = Path(__file__).parents[1]
PAGES = [
    path.relative_to(ROOT).as_posix()
    for pattern in ("*.md", "workflows/*.md", "benchmarks/*.md", "docs/**/*.md")
    for path in sorted(ROOT.glob(pattern))
    if not path.is_relative_to(ROOT / "docs/_generated") and not path.is_relative_to(ROOT / "docs/_build")
]
SHELLS = ("bash", "console", "sh")

NOT_RUN = {
    r"^(pip install|python3 -m venv|apt-get) ": "installs software; .ci/run installs the package",
    r"^make ": "installs software, and may start these tests",
    r"^(docker|apptainer) ": "needs a container runtime",
    r"--plugin SLURM|--use-plugin slurm": "submits jobs; `make test-slurm` covers the plugin",
    r"^python -m benchmarks\.\w+ DATA": "needs the reference scans",
}
"""Commands that are only parsed, and why."""
if not find_spec("ants"):
    NOT_RUN[r"^antsApplyTransforms "] = "needs antspyx, of the `neighbours` extra"


def read(page):
    return (ROOT / page).read_text("utf-8")


def blocks(text):
    """The language and the content of each fenced block."""
    found = re.findall(r"^( *)(```+|~~~+) *([^\n]*)\n(.*?)^\1\2", text, re.MULTILINE | re.DOTALL)
    return [(language, re.sub(f"(?m)^{indent}", "", body)) for indent, _, language, body in found]


def only_block(page, language, containing=""):
    (block,) = (body for kind, body in blocks(read(page)) if kind == language and containing in body)
    return block


def commands(block):
    """One to a line, with or without a prompt. A block shows no output."""
    lines = (line.removeprefix("$ ").strip() for line in block.replace("\\\n", " ").splitlines())
    return [line for line in lines if line and not line.startswith("#")]


def shell_commands(page):
    return [line for language, block in blocks(read(page)) if language in SHELLS for line in commands(block)]


def is_run(command):
    return not any(re.search(pattern, command) for pattern in NOT_RUN)


def run_command(command):
    """The exit status. Ours run in this process, which saves a second each, unless they need a shell."""
    program, *arguments = shlex.split(command, comments=True)
    if program == "nipype-tissue" and not re.search(r"[$`|&;<>(){}*?~]", command):
        return main(arguments)
    return subprocess.run(["bash", "-euo", "pipefail", "-c", command], check=False).returncode


def run_examples(text):
    for language, block in blocks(text):
        if language == "python":
            exec(block, {"__name__": "__main__"})
        elif language in SHELLS:
            for command in filter(is_run, commands(block)):
                assert run_command(command) == 0, command
        else:
            assert re.fullmatch(r"text|json|yaml|\{.*", language), f"name this block's language:\n{block}"


@pytest.fixture(scope="module")
def stock(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stock")
    write_example_files(folder)
    write_launchers(folder / "bin")
    (folder / "workflows").symlink_to(ROOT / "workflows")
    return folder


@pytest.fixture
def in_example_folder(stock, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(stock, tmp_path / "examples", symlinks=True))
    programs = sysconfig.get_path("scripts"), str(stock / "bin"), os.environ["PATH"]
    for name, value in {**ENVIRONMENT, "PATH": os.pathsep.join(programs)}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.delenv("FSLOUTPUTTYPE", raising=False)


def python_agrees_with_the_command():
    assert Path("first/colin27_volumes.tsv").read_text() == Path("third/colin27_volumes.tsv").read_text()


def freesurfer_gives_a_folder_of_atlases():
    assert len(read_atlas_folder("freesurfer_atlases", "tissues").atlases) == 3
    assert read_label_tissues(Path("freesurfer_atlases/dseg.tsv")) == {0: 0, 2: 2, 24: 3, 30: 0, 1035: 1}


AFTERWARDS = {
    "docs/tutorial.md": python_agrees_with_the_command,
    "docs/atlases.md": freesurfer_gives_a_folder_of_atlases,
}


@pytest.mark.usefixtures("in_example_folder")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(not re.match(r"text|\{", kind) for kind, _ in blocks(read(page)))],
)
def test_the_examples_run_as_written(page):
    run_examples(read(page))
    if page in AFTERWARDS:
        AFTERWARDS[page]()


@pytest.mark.usefixtures("in_example_folder")
@pytest.mark.parametrize(
    ("example", "error"),
    [
        ("```console\n$ nipype-tissue strip \\\n  absent.nii -o out\n```", AssertionError),
        ("- A list:\n\n  ```bash\n  cat absent.tsv | sort\n  ```", AssertionError),
        ("```\nnipype-tissue demo out\n```", AssertionError),
        ("```python\nprint(workflow)\n```", NameError),
    ],
)
def test_a_broken_example_is_noticed(example, error):
    with pytest.raises(error):
        run_examples(example)


@pytest.mark.parametrize("pattern", NOT_RUN)
def test_each_exemption_is_needed(pattern):
    assert any(re.search(pattern, command) for page in PAGES for command in shell_commands(page))


def test_commands_that_are_not_run_have_real_options_and_names(tmp_path, monkeypatch):
    """Those within a sentence, too."""
    monkeypatch.chdir(tmp_path)
    Path("slurm.yml").write_text(only_block("docs/clusters.md", "yaml"))
    parser, targets = build_parser(), re.findall(r"(?m)^([\w-]+):", read("Makefile"))
    for page in PAGES:
        quoted = re.findall(r"`((?:make|python) [^`]+|nipype-tissue [a-z]+ [^`]+)`", read(page))
        for command in [*quoted, *(line for line in shell_commands(page) if not is_run(line))]:
            match shlex.split(command, comments=True):
                case ["nipype-tissue", name, "--help"]:
                    with pytest.raises(SystemExit, match=r"^0$"):
                        parser.parse_args([name, "--help"])
                case ["nipype-tissue", *arguments]:
                    assert parser.parse_args(arguments).command == arguments[0]
                case ["docker" | "apptainer", "run", *words]:
                    image = next(n for n, word in enumerate(words) if word.startswith("nipype-tissue"))
                    assert parser.parse_args(words[image + 1 :]).command == words[image + 1]
                case ["docker" | "apptainer", "build", *words]:
                    assert any((ROOT / word).is_file() for word in words), f"{page}: {command}"
                case ["make", target, *_]:
                    assert target in targets, f"{page}: {command}"
                case ["python", "-m", module, *_]:
                    assert find_spec(module), f"{page}: {command}"


def test_the_sample_filter_and_label_table_are_read(tmp_path):
    (tmp_path / "filter.json").write_text(only_block("docs/bids.md", "json"))
    assert read_filters(tmp_path / "filter.json")["t1w"]["acquisition"] == "mprage"
    (tmp_path / "dseg.tsv").write_text(only_block("docs/atlases.md", "text", "tissue"))
    assert read_label_tissues(tmp_path / "dseg.tsv") == {1: 1, 2: 1, 3: 2, 5: 3, 9: 0}


@pytest.mark.parametrize(
    "module",
    [
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        for path in sorted(ROOT.glob("nipype_tissue/**/*.py"))
        if ">>> " in path.read_text("utf-8")
    ],
)
def test_the_docstrings_examples_give_what_they_show(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(import_module(module), verbose=False)
    assert attempted and not failed


@pytest.mark.parametrize(
    ("page", "module"), [("interfaces", interfaces), ("python", workflows), ("python", nipype_tissue)]
)
def test_the_reference_tables_name_every_stage_and_function(page, module):
    names = {name for name in module.__all__ if page == "interfaces" or name[0].islower()}
    assert names - set(re.findall(r"`(\w+)`", read(f"docs/reference/{page}.md"))) == set()


def test_the_citation_has_this_version():
    assert f"\nversion: {__version__}\n" in read("CITATION.cff")
