"""`turn`, `main_orders` and `aligned`, as values of every magnet and study."""

import jax
import numpy as np
import pytest

import halbax as hx
from halbax._magnet.prisms import prisms_of
from halbax._magnet.shapes import SHAPES
from halbax._magnet.solids import annuli_of

RING = {"r_i": 0.01, "r_o": 0.013, "M": 8, "k": 3, "psi": 0.3, "phi0": 0.1}
NESTED = [{"r_i": 0.01, "r_o": 0.013, "k": 3}, {"r_i": 0.02, "r_o": 0.025, "k": 2}]
CAN = {"length": 0.01, "R": 0.02, "thickness": 1e-3, "mu_shield": 500, "overhang": 0.005}
TURN = 0.4


@pytest.mark.parametrize("shape", [name for name in SHAPES if SHAPES[name].has_blocks])
def test_turn_carries_the_blocks_and_their_easy_axes(shape):
    design = hx.Design(**RING, shape=shape)
    turned = design.replace(turn=TURN)
    before, after = prisms_of(design), prisms_of(turned)
    assert after.corners == pytest.approx(before.corners * np.exp(1j * TURN))
    assert after.remanence == pytest.approx(before.remanence * np.exp(1j * TURN))
    assert (turned.psi, turned.phi0, hx.Design(**turned.to_dict())) == (0.3, 0.1, turned)


def test_turn_reaches_one_ring_of_a_stack_and_a_continuous_ring():
    stack = hx.Stack(NESTED, M=8)
    before, after = prisms_of(stack), prisms_of(stack.replace(**{"ring2.turn": TURN}))
    assert after.remanence == pytest.approx(before.remanence * np.exp(1j * TURN * before.ring))
    (annulus,) = annuli_of(hx.Design(**RING, shape="continuous", turn=TURN))
    assert annulus.psi + annulus.k * TURN == pytest.approx(RING["psi"] + TURN)


@pytest.mark.parametrize(
    "more",
    [
        {"R": 0.02},
        pytest.param({"length": 0.01}, marks=pytest.mark.slow),
        pytest.param({"R": 0.02, "grade": "N42"}, marks=pytest.mark.slow),
        pytest.param(CAN, marks=pytest.mark.slow),
    ],
)
def test_turn_carries_the_field(more):
    design, cos, sin = hx.Design(**RING, **more), np.cos(TURN), np.sin(TURN)
    size = 2 if design.length is None else 3
    rotation = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])[:size, :size]
    points = np.array([[0.004, 0.002, 0.003], [-0.001, 0.016, 0.001]])[:, :size]
    still, turned = design.replace(turn=0), design.replace(turn=TURN)
    expected = np.asarray(hx.field(still, points)) @ rotation
    assert np.asarray(hx.field(turned, points @ rotation)) == pytest.approx(expected, abs=1e-10)


def test_turn_is_differentiable_and_an_axis():
    design = hx.Design(**RING | {"psi": -np.pi / 2, "phi0": 0})
    # A normal quadrupole turned by θ has b2 = cos 2θ.
    slope = jax.grad(lambda x: hx.metrics(design.replace(turn=x), "b2")["b2"])(TURN)
    assert slope == pytest.approx(-2e4 * np.sin(2 * TURN))
    assert hx.Study(design, turn=hx.Range("0 deg", "90 deg", 4)).plan.varying == ("turn",)


def test_the_wanted_orders_follow_k_unless_they_are_given(study_file):
    assert hx.Design(**RING).replace(k=4).main_orders == (3,)
    assert (hx.Stack(NESTED, M=8).main_orders, hx.Stack(NESTED, M=8).aligned) == (None, False)
    stack = hx.Stack(NESTED, M=8, main_orders=[1, 2], aligned=True)
    assert [ring.main_orders for ring in stack.rings] == [(2,), (1,)]
    for magnet in (stack, hx.Blocks.from_design(stack)):
        saved = hx.load(study_file(hx.Study(magnet).to_toml())).design
        for copy in (magnet, saved, type(magnet)(**magnet.to_dict())):
            assert (copy.main_orders, copy.k, copy.aligned) == ((1, 2), 2, True)
        assert magnet.replace(main_orders=2).k == 3
    assert hx.Study(stack, M=[8, 12]).plan.varying == ("M",)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"main_orders": [2, 3]}, "n = 3, which no ring makes.*here 1, 2"),
        ({"main_orders": [2, 2]}, "each wanted order once"),
        ({"main_orders": []}, "each wanted order once"),
        ({"main_orders": [0]}, "1 for a dipole"),
        ({"main_orders": ["dipole"]}, "not a finite number"),
        ({"aligned": "yes"}, "true or false"),
        ({"ring1.main_orders": [2]}, "belongs to the whole magnet"),
    ],
)
def test_bad_orders_are_refused(values, message):
    for build in (hx.Stack, hx.Study):
        with pytest.raises(hx.InputError, match=message):
            build(rings=NESTED, M=8, **values)
