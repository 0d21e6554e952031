"""The pictures of magnets with a length, of stacks, and of real material."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path

import halbax as hx
from halbax.plot._overview import overview
from halbax.plot._plane import field_on_grid

RINGS = [{"M": 8, "length": 0.01}, {"M": 6, "length": 0.004, "z": 0.01, "mirror": True}]


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def stack():
    return hx.Stack(RINGS, r_i=0.01, r_o=0.02, k=2, psi=0.0)


@pytest.fixture(scope="module")
def panels(stack):
    figure = overview(stack, ["Br costs $5 to $6."])
    titled = [ax for ax in figure.axes if ax.get_title()]
    names = ["space", "across", "along", "map", "profile", "spectrum"]
    return dict(zip(names, titled, strict=True))


def boxes(collection):
    """The least and the greatest x and y of each polygon."""
    extents = (path.get_extents() for path in collection.get_paths())
    return sorted(tuple(np.round([*box.intervalx, *box.intervaly], 6)) for box in extents)


@pytest.mark.parametrize(("name", "axes"), [("across", [0, 1]), ("along", [2, 0])])
def test_lines_and_shading_are_those_of_the_field_in_space(panels, stack, name, axes):
    """In the air, against magpylib."""
    solids = hx.export.magpylib(stack)

    def field_at(uv):
        points = np.zeros((len(uv), 3))
        points[:, axes] = 1e-3 * uv
        return solids.getB(points)

    *_, shades, lines = panels[name].collections
    steps = np.concatenate([np.stack([x[:-1], x[1:]], 1) for x in lines.get_segments()])
    steps = steps[(np.hypot(*steps[:, 0].T) < 8) & np.ptp(steps, axis=1).any(axis=1)]
    drawn, B = (steps[:, 1] - steps[:, 0]) @ [1, 1j], field_at(steps.mean(axis=1))
    assert len(drawn) > 10
    # Lines are chords through a field that is interpolated linearly on a grid of about 1 mm.
    assert abs(np.angle(drawn / (B[:, axes] @ [1, 1j]))).max() < 0.02
    probe = np.array([(3.0, 2.0)])
    # A band's outlines surround a point an odd number of times, as some are holes.
    counts = [
        sum(Path(x).contains_point(probe[0]) for x in p.to_polygons()) for p in shades.get_paths()
    ]
    (band,) = np.flatnonzero(np.array(counts) % 2)
    assert shades.levels[band - 1] < np.linalg.norm(field_at(probe)) < shades.levels[band]


def test_the_profile_is_the_field_on_the_axis(panels, stack):
    z, B = panels["profile"].lines[0].get_xydata()[::10].T
    expected = hx.export.magpylib(stack).getB(1e-3 * np.outer(z, [0, 0, 1]))[:, 0]
    np.testing.assert_allclose(B, expected, atol=1e-8)
    assert panels["profile"].get_ylabel() == "strength (T)"
    assert panels["profile"].get_ylim()[1] == pytest.approx(expected.max(), rel=0.1)  # margins


def test_the_map_in_ppm_is_that_of_the_field(panels, stack):
    """Against magpylib, along the lines between its shades."""
    solids, (sphere, *planes, _, bars) = hx.export.magpylib(stack), panels["map"].child_axes

    def ppm(points):
        sizes = np.linalg.norm(solids.getB([(0, 0, 0), *points]), axis=1)
        return 1e6 * (sizes[1:] / sizes[0] - 1)

    def on_sphere(degrees):
        phi, theta = np.radians(degrees).T
        across = np.sin(theta)
        return 5e-3 * np.column_stack([across * np.cos(phi), across * np.sin(phi), np.cos(theta)])

    places = [on_sphere, *(lambda uv, j=j: 1e-3 * np.insert(uv, j, 0, axis=1) for j in (2, 1, 0))]
    for panel, place in zip([sphere, *planes], places, strict=True):
        (shades,) = panel.collections
        slack = 0.1 * np.diff(shades.levels)[0]  # the lines are chords between samples
        for band, path in enumerate(shades.get_paths()):
            found = ppm(place(path.vertices[::9])) if len(path.vertices) else np.zeros(0)
            assert (shades.levels[band] - slack < found).all()
            assert (found < shades.levels[band + 1] + slack).all()

    heights, weights = np.polynomial.legendre.leggauss(12)
    nodes = np.meshgrid(np.arange(0, 360, 15), np.degrees(np.arccos(heights)))
    zonal = ppm(on_sphere(np.reshape(nodes, (2, -1)).T)).reshape(12, -1).mean(axis=1)
    Z2 = 2.5 * weights @ (zonal * (1.5 * heights**2 - 0.5))  # the projection on Legendre's P2
    assert bars.get_yticklabels()[0].get_text() == "Z2"
    assert bars.containers[0].datavalues[0] == pytest.approx(Z2, rel=1e-5)


def test_a_doublet_is_drawn_ring_by_ring(ax):
    rings = [{"M": 8, "z": -0.01, "psi": 0.0}, {"M": 6, "z": 0.01, "psi": np.pi, "length": 0.004}]
    sizes = {"r_i": 0.01, "r_o": 0.02, "k": 2, "length": 0.004}
    alone = [hx.multipoles(hx.Design(**sizes | {"M": M, "length": None})) for M in (8, 6)]
    rings[1]["Br"] = float(alone[0].main_field / alone[1].main_field)
    hx.plot.spectrum(hx.Stack(rings, **sizes), ax=ax)
    assert "cancels" in ax.get_title()
    for bars, poles in zip(ax.containers, alone, strict=True):
        np.testing.assert_allclose(bars.datavalues, np.hypot(poles.b, poles.a), 1e-6, 1e-6)


def test_the_wanted_orders_are_marked(ax):
    rings = [{"r_i": 0.01, "r_o": 0.011, "k": 3}, {"r_i": 0.012, "r_o": 0.03, "k": 2}]
    hx.plot.spectrum(hx.Stack(rings, M=16, main_orders=[2, 1]), ax=ax)
    assert [box[:2] for box in boxes(ax.collections[-1])] == [(0.5, 1.5), (1.5, 2.5)]
    assert "(the quadrupole)" in ax.get_title()
    assert ax.get_ylim()[1] > max(ax.containers[0].datavalues) > 1e5


def test_each_picture_names_its_model_and_the_foot_holds_the_notes(panels):
    assert all("Rigid magnets, no shield, 3D" in ax.get_title() for ax in panels.values())
    assert "T·m" in panels["spectrum"].get_title()
    foot = panels["space"].figure.figure.get_supxlabel()
    assert foot == "This is for a magnet of finite length (3D).\nWarning: Br costs $5 to $6."


def test_a_new_figure_says_that_its_magnet_is_endless():
    plt.switch_backend("agg")
    ax = hx.plot.cross_section(hx.Design(r_i=0.01, r_o=0.02, M=8, k=2), field_lines=False)
    plt.close(ax.figure)
    assert ax.get_title() == "Rigid magnets, no shield, endless"
    assert "endless magnet (2D)" in ax.figure.get_supxlabel()


def test_the_view_in_space_has_six_faces_a_block(panels):
    (faces,) = panels["space"].collections
    assert len(faces.get_facecolor()) == 6 * (8 + 2 * 6)
    assert panels["space"].get_zlim() == pytest.approx((-12, 12))


@pytest.mark.parametrize(("z", "count"), [(None, 8), ("-9 mm", 6), (0.005, 0), (-0.005, 8)])
def test_a_cross_section_has_the_blocks_that_its_plane_cuts(ax, stack, z, count):
    hx.plot.cross_section(stack, z=z, field_lines=False, ax=ax)
    assert sum(len(blocks.get_paths()) for blocks in ax.collections[:1]) == count


def test_a_cross_section_finds_a_ring_that_is_off_centre(ax):
    ring = hx.Design(r_i=0.01, r_o=0.02, M=8, k=2, length=0.01, z=0.03)
    assert "z = 30 mm" in hx.plot.cross_section(ring, field_lines=False, ax=ax).get_title()


def test_the_section_through_the_axis_cuts_at_a_pole(ax):
    rings = [{"M": 8}, {"shape": "continuous", "z": 0.02}, {"M": 4, "fill": 0.5, "z": -0.02}]
    quadrupole = hx.Stack(rings, r_i=0.01, r_o=0.02, k=3, psi="-90 deg", length=0.01)
    cut, uncut, arrows = hx.plot.axial_section(quadrupole, field_lines=False, ax=ax).collections
    assert "at 45°" in ax.get_title()
    assert boxes(cut) == [(-5, 5, -20, -10), (-5, 5, 10, 20), (15, 25, -20, -10), (15, 25, 10, 20)]
    assert boxes(uncut) == [(-25, -15, -20, -10), (-25, -15, 10, 20)]
    np.testing.assert_array_equal(np.sign(arrows.V), np.sign(arrows.Y))


def test_the_spectrum_shows_the_sextupole_of_recoil_and_the_sum(ax):
    ring = hx.Design(r_i=0.01, r_o=0.02, R=0.022, M=8, k=2, grade="N42")
    poles = hx.multipoles(ring)
    direct = hx.plot.spectrum(ring, ax=ax).containers[0]
    heights = {round(bar.get_center()[0]): bar.get_height() for bar in direct}
    sums = {round(x.mean()): y[0] for x, y in map(np.transpose, ax.collections[0].get_segments())}
    assert heights[3] == pytest.approx(1e4 * float(abs(poles.direct[2]) / poles.main_field))
    assert sums[3] == pytest.approx(np.hypot(poles.a[2], poles.b[2]))
    assert sums[7] == pytest.approx(np.hypot(poles.a[6], poles.b[6]))


@pytest.mark.parametrize(
    ("changes", "count"),
    [({}, 30), ({"k": 3}, 30), ({"z": 0.003}, 60), ({"M": 7}, 60), ({"M": 7, "z": 0.003}, 120)],
)
def test_a_picture_evaluates_only_the_points_that_it_needs(monkeypatch, changes, count):
    def by_magpylib(_, points):
        asked.append(len(points))
        return solids.getB(points)

    sizes = {"r_c": 0.015, "side": 0.005, "length": 0.02, "M": 8, "k": 2, "psi": 0.3, "phi0": 0.1}
    ring, asked = hx.Design(shape="rotated_cube", **sizes | changes), []
    solids = hx.export.magpylib(ring)
    monkeypatch.setattr("halbax.plot._sampling.rough_field", by_magpylib)
    r, z = np.meshgrid(np.linspace(-0.04, 0.04, 20), np.linspace(-0.02, 0.02, 10))
    grid = np.stack([0.6 * r, 0.8 * r, z], axis=-1)
    B = field_on_grid(ring.replace(R=0.022), grid)
    # Of 20 columns, 10 lie inside the shield, and one more on each side moves onto it.
    assert asked == [count]
    np.testing.assert_allclose(B[:, 5:15], solids.getB(grid[:, 5:15]), atol=1e-10)


def test_bad_arguments_are_refused(ax, stack):
    endless = hx.Design(r_i=0.01, r_o=0.02, M=8, k=2)
    for draw, message in [
        (lambda: hx.plot.profile(endless, ax=ax), "profile needs length"),
        (lambda: hx.plot.axial_section(endless, ax=ax), "axial_section needs length"),
        (lambda: hx.plot.error_map(endless, ax=ax), "one dipole with a length"),
        (lambda: hx.plot.error_map("map.csv", ax=ax), "map_before"),
        (lambda: hx.plot.view_3d(endless), "view_3d needs length"),
        (lambda: hx.plot.cross_section(endless, z=0.01, ax=ax), "z needs length"),
        (lambda: hx.plot.cross_section(stack, z="10", ax=ax), "no unit"),
        (lambda: hx.plot.view_3d(stack, ax=ax), 'projection="3d"'),
        (lambda: hx.plot.profile(stack, 0.0, ax=ax), "two or more heights"),
    ]:
        with pytest.raises(hx.InputError, match=message):
            draw()
