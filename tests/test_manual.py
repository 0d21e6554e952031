"""The manual: its examples run, its links lead somewhere, and it names all that is public."""

import ast
import functools
import itertools
import re
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path
from typing import NamedTuple

import pytest

import halbax as hx
from halbax._magnet.parameters import NAMES
from halbax._magnet.validity import FAULTS
from halbax._metrics.cautions import NOT_A_NUMBER
from halbax._metrics.table import METRICS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


class Example(NamedTuple):
    mark: str  # "<!-- slow -->" on the line above leaves it to `make compare`
    language: str
    text: str


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def examples_of(page):
    text = page.read_text("utf-8")
    found = re.findall(r"^(<!-- slow -->\n)?```(\w*)\n(.*?)^```$", text, re.DOTALL | re.MULTILINE)
    assert 2 * len(found) == text.count("```"), f"{name_of(page)} has a block that would not run"
    return [Example(*example) for example in found]


def run_python(text, names):
    """Run each statement. An expression whose comment starts with a number must round to it."""
    lines = text.splitlines()
    for statement in ast.parse(text).body:
        stated = re.search(r"  # (-?\d+\.?(\d*))", lines[statement.end_lineno - 1])
        if stated and isinstance(statement, ast.Expr):
            value = float(eval(ast.unparse(statement), names))
            assert round(value, len(stated[2])) == float(stated[1]), ast.unparse(statement)
        else:
            exec(ast.unparse(statement), names)


def run_shell(text, cli):
    for line in text.splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program == "make":  # it would install, and start these tests again
            subprocess.run(["make", "--dry-run", *arguments], cwd=ROOT, check=True)
            continue
        assert program == "halbax"
        is_redirected = ">" in arguments
        outcome = cli(*(arguments[:-2] if is_redirected else arguments))
        assert outcome.status == 0, f"{line}\n{outcome.out}{outcome.err}"
        if is_redirected:
            Path(arguments[-1]).write_text(outcome.out, "utf-8")
        for flag, path in itertools.pairwise(arguments):
            assert flag not in ("--out", "--plot", "--save") or Path(path).exists(), line


def write_file(text):
    """Write a study or a table under the name on its first line, and load a study."""
    path = Path(re.match(r"# (\S+)\n", text)[1])
    path.write_text(text, "utf-8")
    if path.suffix == ".toml":
        hx.load(path)


def runs():
    """Each page without its slow examples, and again whole if it has any."""
    for page in PAGES:
        examples = examples_of(page)
        if quick := [example for example in examples if not example.mark]:
            yield pytest.param(quick, id=name_of(page))
        if quick != examples:
            yield pytest.param(examples, id=f"{name_of(page)}-whole", marks=pytest.mark.slow)


@pytest.mark.parametrize("examples", list(runs()))
def test_the_examples_of_a_page_run_in_order(examples, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runners = {
        "python": functools.partial(run_python, names={}),
        "sh": functools.partial(run_shell, cli=cli),
        "toml": write_file,
        "csv": write_file,
        "text": lambda _: None,  # what a command prints
    }
    for example in examples:
        runners[example.language](example.text)


def test_a_wrong_figure_in_an_example_would_be_noticed():
    run_python("x = 2  # 3\nx / 3  # 0.67 T", {})
    with pytest.raises(AssertionError):
        run_python("2 / 3  # 0.66 T", {})


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page for page in PAGES[1:] if f"({name_of(page)})" not in readme] == []


def test_pages_that_code_and_notebooks_name_exist():
    sources = ("halbax/**/*.py", "benchmarks/*.py", "notebooks/*.ipynb", "scans/*.toml")
    texts = [file.read_text("utf-8") for pattern in sources for file in ROOT.glob(pattern)]
    named = set(re.findall(r"docs/[\w/-]+\.md", " ".join(texts)))
    assert named
    assert named - set(map(name_of, PAGES)) == set()


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_public_name_is_in_the_reference():
    text = {page.stem: page.read_text("utf-8") for page in ROOT.glob("docs/reference/*.md")}
    parameters = text["parameters"]
    for module in (hx, hx.formulas, hx.plot, hx.export, hx.published):
        page = text[{hx.plot: "plots", hx.export: "export"}.get(module, "python")]
        for name in module.__all__:
            assert getattr(module, name).__doc__
            assert re.search(rf"[`.]{name}[`(]", page), name
    assert [name for name in (*NAMES, *METRICS, *FAULTS) if f"`{name}`" not in parameters] == []


def test_every_code_of_a_caution_is_in_the_reference():
    source = " ".join(file.read_text("utf-8") for file in ROOT.glob("halbax/**/*.py"))
    codes = {NOT_A_NUMBER, *re.findall(r'\bCaution\(\s*"([a-z-]+)",', source)}
    listed = (ROOT / "docs/reference/parameters.md").read_text("utf-8").partition("## Cautions")[2]
    assert codes == set(re.findall(r"(?<=[|,] )`([a-z-]+)`(?=,| \|\n)", listed))


def test_the_wheel_carries_the_examples_and_its_types(tmp_path, scans):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path)
    assert (tmp_path / "halbax" / "py.typed").exists()
    command = [sys.executable, "-m", "halbax", "example", "quadrupole"]  # finds ./halbax first
    printed = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert printed == (scans / "quadrupole.toml").read_text()
