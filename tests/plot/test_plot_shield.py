"""What the pictures show of a shield: its iron, where that saturates, and the 5 G line."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import halbax as hx

RING = {"r_i": 0.01, "r_o": 0.02, "R": 0.023, "M": 8, "k": 2, "grade": "N42"}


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
    assert legend(ax) == ["iron, up to 3.32 T", "saturated: over 1.39 T", "5 G line, out to 40 mm"]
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
    assert legend(ax)[1:] == ["under 5 G outside the shield"]
