"""Run each notebook in a real kernel, and check the numbers that its text relies on."""

import re
import textwrap
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parent.parent / "notebooks"

# Each text runs as one more cell of its notebook.
CHECKS = {
    "1-the-paper": """
        assert max(tangential.values()) < 1e-12 and along_shield < 1e-9 and continuous_image == 0
        printed = table["paper"][[(2, 0), (2, 2), (3, 1), (3, 3)]]
        assert list(map(round, printed, [2, 3, 2, 3])) == [0.62, 0.025, 0.38, 0.005]
        assert table["halbax"].values == approx(table["charge simulation"].values, abs=1e-7)
        assert 1e4 * table["halbax"][2, 6] / table["halbax"][2, 0] == approx(0.22, abs=0.005)
    """,
    "2-scan": """
        assert result.designs == 31 * 201 * 241 * 10
        assert (result.design.M, result.design.R) == (16, approx(0.01595))
        assert front.best[4]["R"] == approx(0.01795)
        assert [row["M"] for row in front.best] == [16, 15, 14, 13, 12, 11, 10]
        assert ax.collections[0].get_offsets()[0].tolist() == approx([16, 15.95])
        assert grid["harmonic6"].min("r_o").max() < 0.3 < grid["harmonic6"].isel(r_o=-1).min()
        assert rigid.R == approx(0.0151) and as_built["strength"] == approx(97.2, abs=0.2)
        assert as_built["total_error"] == approx(4.9, abs=0.1)
    """,
    "3-optimize": """
        import numpy as np
        best = result.best
        assert result.converged and best["M"] == 10 and best["R"] == approx(0.0311, abs=1e-4)
        assert best["r_o"] == approx(0.026) and best["total_error"] == approx(2.3, abs=0.1)
        assert len(result.active) == 1 and slope == approx(-0.81, abs=0.02)
        drawn = {line.get_label(): line.get_xydata() for line in ax.lines}
        path = 1e3 * np.column_stack([result.history["R"], result.history["r_o"]])
        assert drawn["steps"] == approx(path) and drawn["optimum"] == approx(path[-1:])
    """,
    "4-real-quadrupole": """
        assert magnet["integrated_strength"] == approx(6.346, abs=0.01)
        assert magnet["demagnetised_share"] == 0 and thickness == approx(1e-3)
        assert built["plain"].yield_ == approx(0.2, abs=0.03) and built["selected"].yield_ > 0.95
        k1l = float(element.split("KNL={0, ")[1].split(",")[0])
        assert k1l == approx(-6.346 * 0.299792458 / 3, rel=1e-3)
    """,
    "5-explorer": """
        import jax
        compiled = []
        jax.monitoring.register_event_duration_secs_listener(
            lambda event, *_, **__: compiled.append(event) if "compile" in event else None
        )
        pictures = {bytes(view.value)}
        moves = {"R": 30, "r_o": 18, "length": 40, "fill": 0.8, "grade": "Sm2Co17", "M": 12, "k": 3}
        for name, value in moves.items():
            sliders[name].value = value
            pictures.add(bytes(view.value))
        assert len(pictures) == 8 and not compiled, compiled
        jax.jit(lambda x: x + 1)(1.0)
        assert compiled  # the listener does hear a compilation
        sliders["R"].value = 15
        assert "through the shield" in message.value and view.layout.visibility == "hidden"
    """,
    "6-short-quadrupole": """
        assert (design.M, design.R, design.length) == (16, approx(0.020), approx(0.019))
        assert short["integrated_strength"] == approx(2.01, abs=0.01)
        assert abs(element.PolynomB[1] * element.Length / 0.299792458) == approx(2.01, abs=0.01)
        assert endless["wall_flux"] / short["wall_flux"] == approx(0.43, abs=0.03)
        assert element.Length == approx(short["effective_length"], rel=1e-4)
    """,
    "7-mri-magnet": """
        assert rigid.best["inhomogeneity"] == approx(520e-6, rel=0.05)
        assert as_built["inhomogeneity"] == approx(1460e-6, rel=0.05)
        assert best["inhomogeneity"] == approx(560e-6, rel=0.05)
        assert best["strength"] == approx(0.0501, abs=1e-4) and len(table) == 108
    """,
    "8-own-loop": """
        assert (mine.M, best.M) == (11, 11) and mine.R == approx(best.R, rel=1e-5)
        assert float(costs[-1]) == approx(result.best["objective"], rel=1e-9)
        fits = starts[:, 0] >= 20 / np.cos(np.pi / starts[:, 1])
        assert (is_built == fits).all() and (arrived == has_ended).all() and arrived.sum() > 700
        assert (np.isfinite(costs_on_map) == (Rs[:, None] >= 20 / np.cos(np.pi / Ms))).all()
    """,
    "9-quadrupole-in-a-can": """
        best = result.best
        assert result.converged and best["M"] == 16 and best["thickness"] == approx(0.3e-3)
        assert best["shield_weight"] == approx(7.86e-3, rel=0.01)
        assert best["aperture"] == approx(best["R"], rel=1e-3)
        assert 4.9e-4 < best["stray_field"] <= 5e-4 and 6 <= best["integrated_strength"] < 6.03
    """,
    "10-benchtop-magnet": """
        assert result.converged and [ring.M for ring in design.rings] == [10, 8] and count == 36
        assert result.best["inhomogeneity"] < 250e-6 and result.best["total_weight"] < 0.7
        assert placed.after < placed.before / 8 and shimmed.expected < 0.8 * shimmed.before
    """,
}
RUNS = [
    name if name == "1-the-paper" else pytest.param(name, marks=pytest.mark.slow) for name in CHECKS
]


def read(name):
    return nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def count_pictures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def test_every_notebook_is_checked():
    assert sorted(path.stem for path in FOLDER.glob("*.ipynb")) == sorted(CHECKS)


@pytest.mark.parametrize("name", RUNS)
def test_a_notebook_runs_and_gives_its_numbers(name, monkeypatch, tmp_path):
    monkeypatch.delenv("MPLBACKEND", raising=False)  # the kernel draws inline
    notebook = read(name)
    stored = count_pictures(notebook)
    checks = "from pytest import approx\n" + textwrap.dedent(CHECKS[name])
    notebook.cells.append(nbformat.v4.new_code_cell(checks))
    client = NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}})
    client.execute()
    assert count_pictures(notebook) == stored > 0


@pytest.mark.parametrize("name", CHECKS)
def test_a_notebook_needs_nothing_of_the_clone(name):
    code = "\n".join(cell.source for cell in read(name).cells if cell.cell_type == "code")
    assert not re.search(r"sys\.path|\.\./|(from|import) (tests|benchmarks|halbax\._)", code)


@pytest.mark.parametrize("name", CHECKS)
def test_a_notebook_is_stored_clean(name):
    notebook = read(name)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1)), "it was not run once, from top to bottom"
    for output in outputs(notebook):
        assert output.output_type != "error"
        is_warning = output.get("name") == "stderr" and "\n" in output.text  # no mere status line
        assert not is_warning
        output.get("data", {}).pop("image/png", None)
        assert not re.search(r"[\s'\"]/\w+/|[A-Z]:\\\\\w", str(output)), "it holds a path"
