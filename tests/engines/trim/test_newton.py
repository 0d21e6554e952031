"""The solver of angles, against SciPy, and free angles, against magpylib."""

import numpy as np
import pytest
from scipy import optimize, sparse

import halbax as hx
from halbax._engines.response.assembly import Assembly
from halbax._engines.response.low_rank import LowRank
from halbax._engines.trim import newton
from halbax._engines.trim.symmetry import mirror_twins
from tests.engines.shim.hidden import spiral
from tests.oracles.cuboids import of_cubes

CUBES = {"shape": "rotated_cube", "side": 0.01, "length": 0.01, "k": 2, "r_ref": 0.02, "Br": 1.3}
RINGS = [{"r_c": 0.05, "M": 16, "z": z, "mirror": z > 0} for z in (0, 0.015, 0.03)]


class Squares:
    def __init__(self, target):
        self.target = target

    def value(self, change):
        return np.sum((change - self.target) ** 2) / 2

    def derivatives(self, change):
        return change - self.target, np.eye(change.size)


def ridge(weight, count):
    return newton.Penalty(np.full(count, weight), np.zeros(0), sparse.csr_array((0, 2 * count)))


@pytest.mark.parametrize("seed", range(3))
def test_many_angles_reach_readings_that_need_large_turns(seed):
    random, x = np.random.default_rng(seed), np.zeros((2, 300))
    model = newton.LocalModel(x, np.array([[np.pi], [0]]), *random.normal(size=(2, 300, 20)))
    loss = Squares(model.change(random.uniform(-0.8, 0.8, x.shape)))
    most = np.array([[2.0], [0.0]]) + x
    found = newton.minimise(loss, model, ridge(0.0, 300), x, (-most, most), 1e-14)
    assert loss.value(model.change(found)) < 1e-12 * loss.value(model.change(x))


@pytest.mark.parametrize("seed", range(3))
def test_bounds_and_gaps_give_the_optimum_of_scipy(seed):
    random, x = np.random.default_rng(seed), np.zeros((2, 12))
    model = newton.LocalModel(x, np.array([[0.3], [0.2]]), *random.normal(size=(3, 12, 8)))
    loss = Squares(3 * random.normal(size=8))
    gaps = sparse.csr_array(random.normal(size=(5, 24)))
    penalty = ridge(0.01, 12)._replace(depths=random.normal(size=5), slopes=gaps)

    def total(x):
        return loss.value(model.change(x.reshape(2, 12))) + penalty.value(x.reshape(2, 12))

    found = newton.minimise(loss, model, penalty, x, (x - 1, x + 1), 1e-12)
    least = optimize.minimize(total, x.ravel(), bounds=[(-1, 1)] * 24, tol=1e-14)
    assert np.sum(abs(found) > 0.9999) > 3
    assert total(found) == pytest.approx(least.fun, rel=1e-5)


def test_the_leading_modes_span_a_table_with_a_reading_that_vanishes():
    random = np.random.default_rng(0)
    table = random.normal(size=(200, 20)) @ random.normal(size=(20, 90)) * np.arange(90)
    modes = LowRank.spanning(table, 64)
    assert len(modes.basis) == 32
    np.testing.assert_allclose(modes.expand(modes.compress(table)), table, atol=1e-9)


def test_blocks_are_twins_only_if_the_whole_magnet_is_mirrored():
    drawn = Assembly.of(hx.Stack(RINGS, **CUBES))
    assert np.bincount(np.bincount(mirror_twins(drawn))).tolist() == [0, 16, 32]
    for other in (drawn.raised(1e-4), drawn.scaled(1 + 1e-4 * (np.arange(80) == 79))):
        assert mirror_twins(other).tolist() == list(range(80))


@pytest.mark.slow
def test_free_angles_flatten_a_short_magnet_as_magpylib_has_it():
    stack = hx.Stack(RINGS, **CUBES)
    least = 0.7 * float(hx.metrics(stack)["strength"])
    study = hx.Study(stack, require=f"strength >= {least} T", trim={"angle": "180 deg"})
    result = hx.trim(study)
    B = np.linalg.norm(of_cubes(result.blocks, np.vstack([[0, 0, 0], spiral(4000, 0.02)])), axis=1)
    assert B[0] == pytest.approx(least, rel=1e-4)
    assert np.ptp(B[1:]) / B[0] == pytest.approx(result.after, rel=0.02)
    assert result.after < result.before / 3
    assert max(abs(x.angle) for x in result.corrections) <= np.pi
    assert (result.feasible, result.at_limit, result.warnings) == (True, (), ())
