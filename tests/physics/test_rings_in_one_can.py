"""Arrays of rings that share the solve of their can, against each ring solved alone."""

import numpy as np
import pytest

import halbax as hx
from halbax._engines.scan import job_for
from halbax._metrics.evaluate import evaluate
from halbax._physics.discretisation import Discretisation

NAMES = ["strength", "integrated_strength", "image_error", "total_error", "b5", "a2"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::halbax.HalbaxWarning")
def test_reciprocity_gives_what_each_rings_own_solve_gives():
    random = np.random.default_rng(0)
    # The families meet for M = 4, and the first can's caps reach within r_ref.
    cans = {"M": [4, 7, 8], "k": [3, 2, 2], "R": [0.03, 0.022, 0.025], "aperture": [2e-3, 0, 0.01]}
    spans = {"r_i": (0.008, 0.012), "r_o": (0.014, 0.019), "psi": (-3, 3), "phi0": (-3, 3)}
    rings = {name: random.uniform(*span, 150) for name, span in spans.items()}
    fixed = {"length": 0.02, "z": 0.003, "fill": 0.9, "Br": 1.3, "shield_length": 0.045}
    fixed |= {"thickness": 0.001, "mu_shield": 500}
    grid = {name: np.array(x)[:, None] for name, x in cans.items()}
    array = hx.Design(**fixed, **grid, **{name: x[None] for name, x in rings.items()})
    together = hx.metrics(array, NAMES)
    for can, ring in [(0, 3), (1, 77), (2, 149)]:
        own = {n: x[can] for n, x in cans.items()} | {n: x[ring] for n, x in rings.items()}
        alone = evaluate(hx.Design(**fixed, **own), NAMES, Discretisation.of(array))
        for name in NAMES:
            expected = pytest.approx(float(alone[name]), rel=1e-8, abs=1e-8)
            assert together[name][can, ring] == expected, (name, can)


def test_a_tile_takes_all_rings_of_its_cans():
    rings = {"r_i": hx.Range(0.008, 0.012, 200), "r_o": hx.Range(0.014, 0.019, 100)}
    cans = {"overhang": hx.Range(0.005, 0.02, 40), "aperture": [0.0, 0.005], "M": [8, 12]}
    fixed = {"length": 0.02, "k": 2, "R": 0.025, "thickness": 0.001, "mu_shield": 500}
    (tiling,) = job_for(hx.Study(**rings, **cans, **fixed)).tilings
    assert tiling.rings_per_can == 200 * 100
