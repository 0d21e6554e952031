"""The projection, against the conditions that define it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from halbax._engines.optimize.projection import Limits, project, unprojected


@pytest.mark.parametrize(("variables", "rows", "problems"), [(4, 6, 300), (40, 200, 3)])
def test_random_and_degenerate_limits(variables, rows, problems):
    random = np.random.default_rng(0)
    factor = random.normal(size=(problems, variables, variables))
    metric = factor @ factor.mT / variables + 1e-3 * np.eye(variables)
    update = random.normal(size=(problems, variables))
    normals = random.normal(size=(problems, rows, variables))
    levels = random.normal(size=(problems, rows)) - 0.5
    levels[:, 100:] -= 200  # far away
    normals[::2, 1], levels[::2, 1] = -normals[::2, 0], -levels[::2, 0]  # an equality
    normals[::3, 2] = 0  # a row that no step changes
    low, high = -random.random((problems, variables)), random.random((problems, variables))
    low[::5, 0] = 0  # a start on a bound
    limits = Limits(low, high, levels, normals, np.full((problems, rows), 100.0))

    def solve(update, metric, limits):
        return project(update, metric, limits, unprojected(variables, rows), jnp.array(False))

    step, duals, _, is_exact = jax.device_get(jax.jit(jax.vmap(solve))(update, metric, limits))
    assert is_exact.all()
    # The problem is convex, so it is solved where a projected gradient step moves nothing.
    multipliers = duals[:, variables:]
    pull = np.linalg.solve(metric, (step - update)[..., None])[..., 0]
    force = pull + np.einsum("pr,prv->pv", multipliers, normals)
    np.testing.assert_allclose(np.clip(step - force, low, high), step, atol=1e-6)
    excess = levels + np.einsum("prv,pv->pr", normals, step)
    np.testing.assert_allclose(np.clip(multipliers + excess, 0, 100), multipliers, atol=1e-6)
