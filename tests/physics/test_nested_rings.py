"""Endless stacks and blocks, and rings whose block 0 is off the x axis."""

import numpy as np
import pytest

import halbax as hx
from halbax._magnet.prisms import prisms_of
from tests.oracles import fem
from tests.plain import figures_of

RING = {"r_i": 0.01, "r_o": 0.02, "M": 8, "k": 3, "psi": 0.3, "phi0": 0.2}
WALL = {"R": 0.024, "thickness": 0.002, "mu_shield": 200.0}
POINTS = np.array([[0.002, 0.003], [0.015, 0.001], [-0.001, 0.023], [0.03, 0.02]])


@pytest.mark.filterwarnings("ignore:Rigid magnets leak")
def test_a_turned_ring_and_its_blocks_agree():
    ring = hx.Design(**RING, **WALL, Hcj=5e5, magnet_density=7500)
    blocks, names = hx.Blocks.from_design(ring), ["b3", "a6", "b2", "wall_flux", "stray_field"]
    names += ["strength", "total_error", "image_error", "magnet_mass", "clearance"]
    expected = figures_of(hx.metrics(ring, names))
    assert figures_of(hx.metrics(blocks, names)) == pytest.approx(expected, rel=1e-3, abs=1e-9)
    np.testing.assert_allclose(hx.field(blocks, POINTS), hx.field(ring, POINTS), atol=1e-9)


@pytest.mark.slow
def test_the_demagnetised_share_of_blocks():
    ring = hx.Design(**RING, Hcj=5e5, mu_magnet=1.05)
    shares = [hx.metrics(x, "demagnetised_share") for x in (ring, hx.Blocks.from_design(ring))]
    assert shares[0]["demagnetised_share"] > 0.1
    assert figures_of(shares[1]) == pytest.approx(figures_of(shares[0]), abs=0.003)


@pytest.mark.slow
def test_rigid_rings_of_any_shape_add_up():
    rings = [
        {"shape": "continuous", "r_i": 0.01, "r_o": 0.012, "k": 2},
        {"shape": "arc", "r_i": 0.013, "r_o": 0.016, "M": 6, "k": 3, "phi0": 0.3},
        {"shape": "cube", "r_i": 0.017, "r_o": 0.022, "M": 9, "k": 2, "Br": 1.2},
    ]
    for length in (None, 0.01):
        shared = {"r_ref": 0.005, "length": length, **WALL}
        each = sum(hx.multipoles(hx.Design(**ring, **shared)).total for ring in rings)
        found = hx.multipoles(hx.Stack(rings=rings, **shared)).total
        np.testing.assert_allclose(found, each, atol=1e-7 * abs(each).max())


@pytest.mark.slow
def test_nested_rings_against_finite_elements():
    inner = {"r_i": 0.01, "r_o": 0.014, "M": 6, "k": 2, "mu_magnet": 1.05, "mu_transverse": 1.17}
    outer = {"shape": "cube", "r_i": 0.0165, "r_o": 0.022, "M": 9, "k": 3, "mu_magnet": 1.1}
    stack = hx.Stack(rings=[inner, outer], R=0.024)
    p = prisms_of(stack)
    solved = fem.solve(
        p.corners, p.remanence, R=0.024, mu_magnet=p.mu_magnet, mu_transverse=p.mu_transverse
    )
    # Rings of six and nine blocks have long edges, whose four panels leave up to 0.5 units.
    for resolution, share in ((1, 5e-5), (2, 5e-6)):
        found = hx.multipoles(stack.replace(resolution=resolution), 12)
        np.testing.assert_allclose(
            found.total, solved.multipoles(0.005, 12), atol=share * found.main_field
        )


def test_blocks_list_only_real_orders_and_doubt_a_wrong_k():
    blocks = hx.Blocks.from_design(hx.Design(**RING))
    table, note = hx.multipoles(blocks).sections()
    assert [row[0] for row in table.rows] == ["2", "10", "18"]
    assert "endless" in note
    with pytest.warns(hx.HalbaxWarning, match="Check k"):
        hx.metrics(blocks.replace(k=2), "total_error")
