"""The manual: its examples run, its links lead somewhere, and it names all that is public."""

import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import halbax as hx
from halbax._magnet.parameters import NAMES
from halbax._magnet.validity import FAULTS
from halbax._metrics.table import METRICS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def run_example(page):
    names = {}
    exec(blocks(page, "python")[0], names)
    return names


def test_the_readme_example():
    names = run_example("README.md")
    assert names["figures"]["image_error"] == pytest.approx(0.2176, abs=1e-4)
    assert names["slope"] == pytest.approx(-14 * 0.217573 / 0.022, rel=1e-5)  # it falls as R⁻¹⁴
    assert (names["best"]["M"], round(1e3 * names["best"]["R"], 2)) == (9, 21.51)


def test_the_examples_of_the_reference(study_file):
    assert run_example("docs/api.md")["errors"].shape == (5, 3)
    assert "outer_radius <= 25 mm" in run_example("docs/study-file.md")["tighter"].to_toml()
    study = hx.load(study_file(blocks("docs/study-file.md", "toml")[0]))
    assert study.plan.varying == ("shape", "r_o", "R", "M", "k")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_public_name_is_in_the_reference():
    api, parameters = ((ROOT / "docs" / page).read_text() for page in ("api.md", "parameters.md"))
    for module in (hx, hx.formulas, hx.plot, hx.export, hx.published):
        for name in module.__all__:
            assert getattr(module, name).__doc__
            assert re.search(rf"[`.]{name}[`(]", api), name
    assert [name for name in (*NAMES, *METRICS, *FAULTS) if f"`{name}`" not in parameters] == []


def test_the_wheel_carries_the_examples_and_its_types(tmp_path, scans):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path)
    assert (tmp_path / "halbax" / "py.typed").exists()
    command = [sys.executable, "-m", "halbax", "example", "quadrupole"]  # finds ./halbax first
    printed = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert printed == (scans / "quadrupole.toml").read_text()
