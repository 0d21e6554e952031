"""Stacks so long that their planes are merged into several anchors."""

import numpy as np
import pytest

import halbax as hx
from halbax._physics.discretisation import Discretisation

RING = {"r_i": 0.01, "r_o": 0.02, "M": 6, "k": 2, "length": 0.01}


def long_table(rings, **shield):
    """Rings 15 mm apart, of which the fifth is the strongest."""
    one = hx.Blocks.from_design(hx.Design(**RING))
    strengths = np.repeat(1 + 0.5 * (np.arange(rings) == 4), 6)
    return hx.Blocks(
        vertices=np.tile(one.vertices, (rings, 1, 1)),
        remanence=np.tile(one.remanence, (rings, 1)) * strengths[:, None],
        z=np.repeat(0.015 * np.arange(rings), 6),
        length=0.01,
        k=2,
        **shield,
    )


def test_the_stray_field_is_the_largest_of_the_blocks_own_field():
    table = long_table(20, r_stray=0.04)
    assert Discretisation.of(table).sampling.modes_of_stray.anchors == 2
    z, angle = np.meshgrid(np.linspace(0.05, 0.07, 81), np.arange(720) * np.pi / 360)
    points = np.stack([0.04 * np.cos(angle), 0.04 * np.sin(angle), z], axis=-1)
    largest = np.linalg.norm(hx.field(table, points[:181]), axis=-1).max()
    assert hx.metrics(table, "stray_field")["stray_field"] == pytest.approx(largest, rel=1e-4)


def test_what_each_block_sends_out_costs_the_same_in_any_stack():
    short, long = (Discretisation.of(long_table(x)).sampling.modes_of_stray for x in (60, 500))
    assert long.rule == short.rule
    assert long.anchors == 8 * short.anchors


@pytest.mark.slow
def test_the_field_in_a_tube_is_the_sum_over_the_rings():
    wall = {"R": 0.03, "thickness": 0.002, "mu_shield": 500.0}
    points = np.array([[0.004, 0.002, z] for z in (0.0, 0.06, 0.143, 0.3)])
    shifted = points[None] - 0.015 * np.arange(20)[:, None, None] * np.array([0, 0, 1])
    each = np.asarray(hx.field(hx.Design(**RING, **wall), shifted))
    found = hx.field(long_table(20, **wall), points)
    np.testing.assert_allclose(found, each.sum(axis=0) + 0.5 * each[4], atol=1e-8)
