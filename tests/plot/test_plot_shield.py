"""What the pictures show of a shield: its iron, where that saturates, and the 5 G line."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import halbax as hx
from halbax.plot._flux import flux_function

RING = {"r_i": 0.01, "r_o": 0.02, "R": 0.023, "M": 8, "k": 2, "grade": "N42"}
CAN = {"length": 0.02, "thickness": 0.001, "shield_material": "steel"}
CAN |= {"shield_length": 0.036, "aperture": 0.01}


@pytest.fixture
def ax():
    return Figure().add_subplot()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def drawn(ax, name):
    """The paths of a named artist, each as x + iy in m."""
    (artist,) = (x for x in ax.collections if x.get_label() == name)
    return [1e-3 * path.vertices @ [1, 1j] for path in artist.get_paths()]


def size_of_field(magnet, *coordinates):
    points = np.stack(np.broadcast_arrays(*coordinates), axis=-1)
    return np.linalg.norm(hx.field(magnet, points), axis=-1)


def test_a_thin_wall_has_its_saturated_sectors_and_its_5_gauss_line(ax):
    ring = hx.Design(**RING, thickness=0.25e-3, mu_shield=1000)
    hx.plot.cross_section(ring, ax=ax)
    # Finite elements give 3.32 T in the wall, and at most 4.8 G at 40 mm.
    assert legend(ax) == [
        "iron, up to 3.32 T",
        "saturated: over 1.39 T",
        "5 G line, to 40 mm in this plane",
    ]
    (line,) = drawn(ax, "_5 G")
    assert abs(line).max() < 1e-3 * ax.get_ylim()[1]
    np.testing.assert_allclose(size_of_field(ring, line.real, line.imag), 5e-4, rtol=0.03)

    painted = {round(np.angle(x[:4].mean(), deg=True)) % 360 for x in drawn(ax, "_saturated")}
    degrees = np.arange(0, 360, 5)
    w = 0.023125 * np.exp(1j * np.radians(degrees))
    assert painted == set(degrees[size_of_field(ring, w.real, w.imag) > 1.39])
    assert 0 < len(painted) < len(degrees)


def test_a_thick_wall_has_neither(ax):
    hx.plot.cross_section(hx.Design(**RING, thickness=0.003, mu_shield=1e5), ax=ax)
    assert legend(ax)[1:] == ["under 5 G outside, in this plane"]


def test_a_can_is_drawn_in_section(ax):
    can = hx.Design(**RING, **CAN)
    iron = hx.plot.axial_section(can, field_lines=False, ax=ax).collections[-1]
    extents = (path.get_extents().extents.round(6) for path in iron.get_paths())
    upper = sorted(tuple(box) for box in extents if box[1] > 0)
    assert upper == [(-18, 10, -17, 23), (-18, 23, 18, 24), (17, 10, 18, 23)]


@pytest.mark.parametrize(("z", "radii"), [(0, [(23, 24)]), (0.0175, [(10, 24)]), (0.02, [])])
def test_a_cross_section_has_the_iron_that_its_plane_cuts(ax, z, radii):
    hx.plot.cross_section(hx.Design(**RING, **CAN), z=z, field_lines=False, ax=ax)
    assert [(round(x.r - x.width, 6), round(x.r, 6)) for x in ax.patches] == radii


@pytest.mark.slow
def test_flux_lines_follow_a_wall_that_saturates():
    """Finite elements give this wall 2.00 T, and a linear one 3.32 T."""
    w, A = flux_function(hx.Design(**RING, thickness=0.25e-3, shield_material="steel"), 0.035)
    first, last = np.flatnonzero((abs(w[0]) > 0.023) & (abs(w[0]) < 0.02325))[[0, -1]]
    across = abs(A[:, last] - A[:, first]) / abs(w[0, last] - w[0, first])
    assert across.max() == pytest.approx(2.00, rel=0.03)


@pytest.mark.slow
def test_a_can_saturates_in_its_caps_and_leaks_through_their_holes(ax):
    can = hx.Design(**RING, **CAN)
    hx.plot.axial_section(can, ax=ax)
    painted = np.concatenate(drawn(ax, "_saturated"))
    assert abs(painted.real).min() == pytest.approx(0.017)
    (line,) = drawn(ax, "_5 G")
    # Finite elements give 5.2 G on the discs at z = ±40 mm.
    assert abs(line.real).max() == pytest.approx(0.040, rel=0.05)
    sizes = size_of_field(can, line.imag, 0.0, line.real)
    np.testing.assert_allclose(sizes, 5e-4, rtol=0.1)  # the grid's lines are up to 12 % apart
