"""The bounds that metrics declare, against the model in every shield of a run."""

import functools

import jax
import numpy as np
import pytest

import halbax as hx
from halbax._magnet.validity import is_valid
from halbax._magnet.values import as_arrays, with_values
from halbax._metrics.evaluate import evaluate, over_models
from halbax._metrics.table import METRICS, find_metric
from halbax._physics.discretisation import Discretisation
from halbax._physics.endless.bounds import RingBounds

NAMES = [name for name, metric in METRICS.items() if metric.bounds]
NAMES += ["harmonic6", "b6", "a2", "skew3"]
RINGS, SHIELDS = 400, 7


def random_rings(shape, seed, changes):
    """Rings (RINGS, 1) of which many have families that meet, each in a run of shields."""
    random = np.random.default_rng(seed)

    def uniform(low, high):
        return random.uniform(low, high, (RINGS, 1))

    M, k = random.integers(3, 13, (RINGS, 1)), random.integers(2, 5, (RINGS, 1))
    values = {"M": M * 1.0, "k": k * 1.0, "r_o": 0.01 * (1 + uniform(0.1, 4) / M)}
    values |= {name: uniform(-3, 3) for name in ("psi", "phi0", "turn")}
    values |= {"thickness": 10 ** uniform(-5, -2), "mu_shield": 10 ** uniform(0, 4)}
    values |= {} if "cube" in shape else {"fill": uniform(0.4, 1)}
    ring = hx.Design(shape=shape, r_i=0.01, r_o=0.012, M=8, k=2, Br=1.3, R=0.02, **changes)
    ring = with_values(ring, **values)
    steps = uniform(0, 0.3) ** 2 + uniform(0, 0.2) * np.arange(SHIELDS)[None, ::-1]
    return as_arrays(with_values(ring, R=np.asarray(ring.corner_radius) * (1 + steps)))


@functools.partial(jax.jit, static_argnums=(1, 2))
def bounds_and_values(rings, discretisation, names):
    of_rings = RingBounds(rings, functools.partial(over_models, discretisation=discretisation))
    runs = of_rings.between(rings.R[:, :1], rings.R)  # the first is one shield long
    bounds = {name: find_metric(name).bounds(runs) for name in names}
    return bounds, evaluate(rings, names, discretisation), is_valid(rings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "changes", "names"),
    [
        ("trapezoid", {}, tuple(NAMES)),
        ("cube", {"r_stray": 0.06}, ("stray_field",)),
        ("rotated_cube", {}, ("total_error",)),
    ],
)
def test_every_shield_of_a_run_lies_within_its_bounds(shape, changes, names):
    discretisation = Discretisation.of(random_rings(shape, 0, changes))
    for seed in range(3):
        rings = random_rings(shape, seed, changes)
        bounds, values, valid = jax.device_get(bounds_and_values(rings, discretisation, names))
        valid = valid.all(axis=1)
        assert valid.sum() > RINGS / 4
        for name in names:
            low, high, value = (
                np.broadcast_to(x, rings.R.shape)[valid] for x in (*bounds[name], values[name])
            )
            assert (low <= np.minimum.accumulate(value, axis=1)).all(), name
            assert (np.maximum.accumulate(value, axis=1) <= high).all(), name
            # In one shield, only what they leave out of a series keeps them apart.
            is_series = find_metric(name).is_peak or name.endswith("_error")
            width = (high - low)[:, 0] / (abs(value[:, 0]) + 1e-300)
            assert np.median(width) < (0.2 if is_series else 1e-8), name
