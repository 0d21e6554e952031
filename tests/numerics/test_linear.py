"""Each way of solving, against NumPy."""

import jax
import numpy as np
import pytest

from halbax._numerics import linear


@pytest.mark.parametrize("size", [5, 70, 130])
def test_solutions_and_their_gradients(size):
    rng = np.random.default_rng(size)
    matrix = np.eye(size) + 0.3 * rng.normal(size=(size, size)) / size**0.5
    right = rng.normal(size=(size, 3))

    def total(right):
        x = linear.solve(jax.numpy.asarray(matrix), right)
        return x.sum(), x

    slope, x = jax.jit(jax.grad(total, has_aux=True))(right)
    np.testing.assert_allclose(x, np.linalg.solve(matrix, right), atol=1e-12)
    np.testing.assert_allclose(slope, np.linalg.solve(matrix.T, np.ones_like(right)), atol=1e-12)
