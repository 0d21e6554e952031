"""What every magnet gives, and that checking one needs no compiling."""

import jax
import numpy as np
import pytest

import halbax as hx
from halbax._magnet.figures import resolved
from halbax._magnet.prisms import prisms_of
from halbax._magnet.shapes import SHAPES
from halbax._magnet.solids import solids_of
from halbax._magnet.validity import FAULTS, is_valid_on_host, passes
from halbax._magnet.values import as_arrays, has_blocks, ring_of, with_values

RING = {"r_c": 0.03, "side": 0.008, "M": 9, "k": 3, "psi": 0.3, "phi0": 0.2, "length": 0.01}
WITH_BLOCKS = [name for name, shape in SHAPES.items() if shape.has_blocks]
INTERLOCKED = [{}, {"r_c": 0.036, "phi0": 0.2 + np.pi / 9}]


@pytest.mark.parametrize("shape", WITH_BLOCKS)
def test_the_record_gives_each_block_its_place_and_its_turn(shape):
    design = hx.Design(shape=shape, **RING)
    blocks, phi = prisms_of(design), 0.2 + 2 * np.pi * np.arange(9) / 9
    turn = 0.3 + 3 * phi if shape == "rotated_cube" else phi
    np.testing.assert_allclose(blocks.centre, 0.03 * np.exp(1j * phi), rtol=1e-14)
    np.testing.assert_allclose(np.exp(1j * blocks.turn), np.exp(1j * turn), rtol=1e-14)
    np.testing.assert_allclose(blocks.span, 2 * np.pi / 9 * (shape == "arc"), rtol=1e-14)
    table = prisms_of(hx.Blocks.from_design(design))
    assert {*blocks.is_bought, *table.is_bought} == {shape == "rotated_cube"}


@pytest.mark.parametrize("shape", WITH_BLOCKS)
def test_a_shape_bounds_its_blocks(shape):
    design = hx.Design(shape=shape, **RING)
    corners, (bore, reach, edge) = prisms_of(design).corners, SHAPES[shape].bounds(ring_of(design))
    assert bore <= design.bore_radius * (1 + 1e-14)
    assert abs(corners).max() <= reach * (1 + 1e-14)
    assert abs(corners - np.roll(corners, 1, axis=1)).max() == pytest.approx(edge)


@pytest.mark.parametrize("shape", WITH_BLOCKS)
def test_a_ring_a_stack_and_blocks_agree_on_their_volume(shape):
    design, stack = (
        hx.Design(shape=shape, **RING),
        hx.Stack([{"z": 0.01, "mirror": True}], shape=shape, **RING),
    )
    volume = float(design.summed_area("length"))
    assert stack.summed_area("length") == pytest.approx(2 * volume, rel=1e-13)
    assert hx.Blocks.from_design(stack).summed_area("length") == pytest.approx(
        2 * volume, rel=1e-13
    )


def test_a_continuous_ring_is_one_solid_among_the_blocks_of_other_rings():
    continuous = {"shape": "continuous", "z": 0.02, "mirror": True}
    stack = hx.Stack([continuous, {}], **RING)
    assert not has_blocks(stack)
    assert [solid.z for solid in solids_of(stack)] == [0] * 9 + [0.02, -0.02]


def test_building_and_checking_magnets_compiles_nothing(compilations):
    for shape in SHAPES:
        hx.Design(shape=shape, R=0.05, **RING | {"r_c": np.array([0.03, 0.031]), "M": [[8], [9]]})
    stack = hx.Stack(INTERLOCKED, shape="rotated_cube", grade="N42", R=0.05, **RING)
    blocks = hx.Blocks.from_design(stack).replace(Br_temperature=25)
    prisms_of(resolved(blocks.replace(easy_axis=blocks.easy_axis)))
    assert is_valid_on_host(blocks)
    assert not is_valid_on_host(with_values(blocks, vertices=np.asarray(blocks.vertices)[[0] * 18]))
    with pytest.raises(hx.InputError, match=r"At index \[1\].*overlap"):
        hx.Design(shape="rotated_cube", **RING | {"M": [9, 30]})
    assert not compilations


@pytest.mark.parametrize("shape", ["cube", "rotated_cube"])
def test_the_checks_in_numpy_agree_with_the_traced_ones(shape):
    random = np.random.default_rng(0)
    varied = {"ring2.r_c": random.uniform(0.03, 0.04, 200), "ring2.phi0": random.uniform(0, 1, 200)}
    varied |= {"ring1.M": random.integers(8, 24, 200) * 1.0, "R": random.uniform(0.04, 0.05, 200)}
    stack = hx.Stack(INTERLOCKED, shape=shape, **RING)
    stack = stack.unchecked(stack.given | varied)
    traced = jax.jit(lambda magnet: passes(as_arrays(magnet)))(stack)
    for name in ("blocks_overlap", "rings_collide", "corners_through_shield"):
        is_free = FAULTS[name].is_absent_in(stack)
        assert isinstance(is_free, np.ndarray)
        assert 0 < is_free.sum() < 200
        np.testing.assert_array_equal(is_free, traced[name])
