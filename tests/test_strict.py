"""The suite runs with no implicit broadcast or cast, but for the one that `strict` allows."""

import jax.numpy as jnp
import numpy as np
import pytest


@pytest.mark.parametrize(
    "types",
    [
        ("float32", "float64"),
        ("int64", "float64"),
        ("bool", "float64"),
        ("float32", "complex128"),
        ("float64", "complex64"),
        ("int64", "complex128"),
    ],
)
def test_unlike_types_are_refused(types):
    with pytest.raises(ValueError, match="jax_numpy_dtype_promotion=strict"):
        jnp.multiply(*(np.ones(2, each) for each in types))


def test_unequal_ranks_are_refused():
    with pytest.raises(ValueError, match="jax_numpy_rank_promotion='raise'"):
        jnp.multiply(np.ones(2), np.ones((3, 2)))


@pytest.mark.parametrize(("real", "whole"), [("float32", "complex64"), ("float64", "complex128")])
def test_a_real_times_a_complex_keeps_its_precision(real, whole):
    assert jnp.multiply(np.ones(2, real), np.ones(2, whole)).dtype == whole
    assert jnp.multiply(np.ones(2, real), 1j).dtype == whole
