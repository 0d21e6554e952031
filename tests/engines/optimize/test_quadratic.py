"""The optimiser's quadratic programmes, against the conditions that define their solution."""

import jax
import jax.numpy as jnp
import numpy as np

from halbax._engines.optimize.quadratic import Solution, solve_quadratic

VARIABLES, CONSTRAINTS, PROBLEMS = 4, 6, 500


def test_random_and_degenerate_programmes_are_solved():
    random = np.random.default_rng(0)
    factor = random.normal(size=(PROBLEMS, VARIABLES, VARIABLES))
    hessian = factor @ factor.mT + 1e-3 * np.eye(VARIABLES)
    slopes = random.normal(size=(PROBLEMS, 1 + CONSTRAINTS, VARIABLES))
    levels = random.normal(size=(PROBLEMS, CONSTRAINTS)) - 0.5
    slopes[::2, 2], levels[::2, 1] = -slopes[::2, 1], -levels[::2, 0]  # an equality
    slopes[::3, 3] = 0  # a constraint that no step changes
    low, high = -random.random((PROBLEMS, VARIABLES)), random.random((PROBLEMS, VARIABLES))
    low[::5, 0] = 0  # a start on a bound
    penalties = np.full(CONSTRAINTS, 100.0)

    def solve(hessian, slopes, levels, ends):
        sides = jnp.array([0] * VARIABLES + [-1] * CONSTRAINTS)
        cold = Solution(jnp.zeros(VARIABLES), jnp.zeros(CONSTRAINTS), sides, jnp.array(False))

        def carry_on(_, previous):
            return solve_quadratic(hessian, slopes, levels, ends, penalties, previous)

        return jax.lax.fori_loop(0, 4, carry_on, cold)

    step, multipliers, _, is_exact = jax.device_get(
        jax.jit(jax.vmap(solve))(hessian, slopes, levels, (low, high))
    )
    assert is_exact.all()
    # The problem is convex, so it is solved where a projected gradient step moves nothing.
    force = np.matvec(hessian, step) + slopes[:, 0] + np.vecmat(multipliers, slopes[:, 1:])
    np.testing.assert_allclose(np.clip(step - force, low, high), step, atol=1e-7)
    excess = levels + np.matvec(slopes[:, 1:], step)
    np.testing.assert_allclose(np.clip(multipliers + excess, 0, 100), multipliers, atol=1e-7)
