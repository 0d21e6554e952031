"""What the pictures show, read back from their artists."""

import dataclasses

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import halbax as hx
from halbax._cli import pictures
from halbax._units import AREA, strength_kind
from halbax.plot._flux import flux_function
from halbax.plot._overview import overview
from halbax.plot._style import label
from tests.oracles import fem

DIPOLE = {"r_i": 0.010, "r_o": 0.020, "R": 0.022, "M": 8, "k": 2, "Br": 1.0}
R_O, R, M = np.linspace(0.015, 0.025, 11), np.geomspace(0.018, 0.030, 13), np.array([6, 8, 12])


@pytest.fixture
def ax():
    return Figure(layout="constrained").add_subplot()


@pytest.fixture(scope="module")
def scanned():
    axes = {"r_o": hx.Range(0.015, 0.025, 11), "R": hx.Range(0.018, 0.030, 13, scale="log"), "M": M}
    return hx.scan(hx.Study(DIPOLE, **axes, require="main_field >= 0.5 T"))


@pytest.fixture(scope="module")
def brute_force():
    """The least image error over M, [r_o, R]: of the buildable designs, and of the feasible."""
    r_o, radius, count = np.broadcast_arrays(*np.ix_(R_O, R, M))
    fits = r_o / np.cos(np.pi / count) <= radius
    values = hx.metrics(
        hx.Design(**DIPOLE | {"r_o": r_o, "R": np.where(fits, radius, 1), "M": count})
    )
    masks = fits, fits & (np.asarray(values["main_field"]) >= 0.5)
    return [np.where(mask, values["image_error"], np.inf).min(axis=-1) for mask in masks]


@pytest.fixture(scope="module")
def built():
    study = hx.Study(DIPOLE, sigma_Br="1 %", sigma_angle="1 deg", require="total_error <= 60")
    return hx.tolerance(study, samples=2000)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def lines(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def bars(container):
    return {round(bar.get_center()[0]): bar.get_height() for bar in container}


def test_field_lines_are_level_lines_of_the_finite_element_potential(ax):
    assert hx.plot.cross_section(hx.Design(**DIPOLE), ax=ax) is ax
    blocks, arrows, contours = ax.collections
    solved = fem.solve(*fem.ring("trapezoid", 0.010, 0.020, 8, 2), R=0.022)
    step = np.diff(contours.levels)[0]
    for level, path in zip(contours.levels, contours.get_paths(), strict=True):
        z = 1e-3 * path.vertices[:: len(path.vertices) // 8] @ [1, 1j]
        np.testing.assert_allclose(
            solved.potential(z) - solved.potential(0j), level, atol=step / 10
        )

    assert len(blocks.get_paths()) == 8
    azimuths = np.exp(2j * np.pi * np.arange(8) / 8)
    np.testing.assert_allclose(arrows.X + 1j * arrows.Y, 15 * azimuths)
    np.testing.assert_allclose(np.sign(arrows.U + 1j * arrows.V), azimuths**2, atol=1e-12)
    assert (ax.get_xlabel(), ax.patches[0].r - ax.patches[0].width) == ("x (mm)", pytest.approx(22))


def test_the_flux_runs_through_a_thin_wall_that_is_off_centre():
    outline = 1e-3 * np.array([10, 18, 18 + 5j, 10 + 8j])
    shield = {"R": 0.022, "thickness": 0.0005, "mu_shield": 50.0}
    vertices = np.stack([outline.real, outline.imag], axis=-1)[None]
    block = hx.Blocks(
        vertices=vertices, remanence=[(0.6, 0.8)], shield_offset=(2e-3, 1e-3), **shield
    )
    z, A = (x[::40, 5::9] for x in flux_function(block, reach=0.035))
    solved = fem.solve([outline], np.array([0.6 + 0.8j]), shield_offset=2e-3 + 1e-3j, **shield)
    # The grid does not resolve the jump of B at a block's face. Lines are 1/22 of the span apart.
    assert np.ptp(A - solved.potential(z)) < 0.02 * np.ptp(A)


def test_a_continuous_ring_gets_arrows_that_tumble(ax):
    ring = hx.Design(shape="continuous", r_i=0.01, r_o=0.02, k=3, psi=0.5)
    (arrows,) = hx.plot.cross_section(ring, field_lines=False, ax=ax).collections
    expected = np.exp(0.5j) * np.sign(arrows.X + 1j * arrows.Y) ** 3
    np.testing.assert_allclose(np.sign(arrows.U + 1j * arrows.V), expected)


def test_the_spectrum_has_each_family_at_its_orders():
    plt.switch_backend("agg")
    ax = hx.plot.spectrum(hx.Design(**DIPOLE))
    plt.close(ax.figure)
    direct, image = map(bars, ax.containers)
    assert (list(direct), list(image)) == ([1, 9, 17], [7, 15, 23])
    assert (direct[1], image[7]) == pytest.approx((1e4, 1e4 * 1.3578e-5 / 0.624052), rel=1e-4)
    assert (ax.get_yscale(), legend(ax)) == ("log", ["direct", "image"])
    assert ax.get_ylim()[0] < image[15]


def test_a_map_shows_the_best_over_the_other_axes(ax, scanned, brute_force):
    buildable, feasible = brute_force
    colours, veil, _ = hx.plot.scan_map(scanned, ax=ax).collections
    shown = colours.get_array().filled(np.inf)
    np.testing.assert_allclose(shown, np.where(feasible < np.inf, feasible, buildable), rtol=1e-6)
    assert np.array_equal(~veil.get_array().mask, (buildable < np.inf) & (feasible == np.inf))
    assert isinstance(colours.norm, LogNorm)
    assert colours.colorbar.ax.get_ylabel() == "image_error (units)"
    assert (ax.get_xlabel(), ax.get_xscale(), ax.get_ylabel()) == ("R (mm)", "log", "r_o (mm)")
    edges = colours.get_coordinates()[0, :, 0]
    np.testing.assert_allclose(np.sqrt(edges[1:] * edges[:-1]), 1e3 * R)
    assert legend(ax) == ["best design", "misses a requirement", "cannot be built"]
    assert lines(ax)["best design"][0] == pytest.approx([30, 1e3 * scanned.best[0]["r_o"]])


def test_one_axis_gives_a_curve(ax, scanned, brute_force):
    x, y = lines(hx.plot.scan_map(scanned.study, "R", ax=ax))["feasible"].T
    np.testing.assert_allclose(x, 1e3 * R)
    np.testing.assert_allclose(np.nan_to_num(y, nan=np.inf), brute_force[1].min(axis=0), rtol=1e-6)


def test_a_map_where_nothing_can_be_built_is_all_hatched(scanned):
    study = scanned.study.replace(R=hx.Range(0.011, 0.012, 13, scale="log"))
    (ax,) = overview(dataclasses.replace(scanned, study=study, best=[], feasible=0)).axes
    assert (legend(ax), len(ax.collections)) == (["cannot be built"], 0)


def test_a_third_name_colours_the_front(scanned):
    study = scanned.study.replace(minimize=["image_error", "R", "M"])
    ax, bar = overview(dataclasses.replace(scanned, study=study)).axes
    (dots,) = ax.collections
    expected = [(1e3 * row["R"], row["image_error"], row["M"]) for row in scanned.best]
    np.testing.assert_allclose(np.column_stack([dots.get_offsets(), dots.get_array()]), expected)
    assert bar.get_ylabel() == "M"


def test_the_optimum_of_one_parameter_sits_where_its_curve_becomes_feasible(scans):
    study = hx.load(scans / "smallest-shield.toml").replace(R=hx.Range("20 mm", "60 mm"))
    result = hx.optimize(study)
    (ax,) = overview(result).axes
    drawn = lines(ax)
    # The star sits on the drawn curve, which is straight between its 200 points.
    assert drawn["optimum"][0] == pytest.approx([1e3 * result.best["R"], 0.05], rel=0.005)
    assert np.nanmax(drawn["feasible"][:, 1]) <= drawn["image_error <= 0.05 units"][0, 1] == 0.05
    np.testing.assert_allclose(drawn["steps"][:, 0], 1e3 * result.history["R"])


def test_the_histogram_agrees_with_the_yield(built):
    _, ax = overview(built).axes
    shares, edges, _ = ax.patches[0].get_data()
    assert shares.sum() == pytest.approx(100)
    below = np.interp(60, edges, np.cumsum([0, *shares]))
    assert below == pytest.approx(100 * built.yield_, abs=1)  # the limit cuts through a bin
    assert ax.lines[1].get_xdata()[0] == 60


def test_the_spread_shows_each_error_harmonic(ax, built):
    median, _, highest = map(bars, hx.plot.spread(built, ax=ax).containers)
    assert 1 not in median
    assert median[2] == pytest.approx(np.median(np.abs(built.harmonics[:, 1])))
    assert all(highest[n] > median[n] for n in median)
    assert dict(lines(ax)["as drawn"])[7] == pytest.approx(0.2176, rel=1e-3)


def test_powers_in_units_are_raised():
    assert label("area", AREA) == "area (mm²)"
    assert label("strength", strength_kind(4)) == "strength (T/m²)"
    assert label("strength", strength_kind(None)) == "strength (T/m^(k-2))"


def test_bad_arguments_are_refused(ax, scanned, built):
    for draw, message in [
        (lambda: hx.plot.scan_map(scanned, "R", "ro", ax=ax), "Did you mean 'r_o'"),
        (lambda: hx.plot.scan_map(scanned, "R", "R", ax=ax), "two different axes"),
        (lambda: hx.plot.scan_map(scanned, metric="wall_flux", ax=ax), "needs thickness"),
        (lambda: hx.plot.scan_map(hx.Study(DIPOLE), ax=ax), "varies no number"),
        (lambda: hx.plot.pareto_front(scanned, ax=ax), "no front"),
        (lambda: hx.plot.optimizer_path(scanned, ax=ax), "result of halbax.optimize"),
        (lambda: hx.plot.distribution(built, "b3", ax=ax), "Choose from"),
        (lambda: hx.plot.cross_section(scanned, ax=ax), "result.design"),
        (lambda: hx.plot.spread(built, ax=np.array([ax])), "one matplotlib Axes"),
    ]:
        with pytest.raises(hx.InputError, match=message):
            draw()


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("PDF", b"%PDF")]
)
def test_the_command_draws_beside_its_output(cli, scans, tmp_path, suffix, start):
    path = tmp_path / f"ring.{suffix}"
    outcome = cli("export", scans / "paper-dipole.toml", "--to", "csv", "--json", "--plot", path)
    assert outcome.json["format"] == "csv"
    assert path.read_bytes().startswith(start)


def test_a_scan_with_no_axis_draws_its_design_or_says_why_not(scanned, tmp_path, capsys):
    single = dataclasses.replace(scanned, study=hx.Study(DIPOLE))
    assert [ax.get_ylabel() for ax in overview(single).axes] == ["y (mm)", "size (units)"]
    pictures.draw(dataclasses.replace(single, best=[], feasible=0), tmp_path / "none.png")
    assert "is not written" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
