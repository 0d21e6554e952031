"""Make JAX refuse implicit broadcasts and casts, but for a real with a complex of its precision."""

import jax
import numpy as np
from jax._src import dtypes

_COMPLEX = {np.dtype("float32"): np.dtype("complex64"), np.dtype("float64"): np.dtype("complex128")}


def set_promotion(*, is_strict):
    """Set both of JAX's modes for the whole process: its context managers miss other threads."""
    jax.config.update("jax_numpy_rank_promotion", "raise" if is_strict else "allow")
    jax.config.update("jax_numpy_dtype_promotion", "strict" if is_strict else "standard")


def allow_real_with_complex():
    """Let a real meet a complex number of the same precision in the strict mode too.

    The paper's formulas are full of reals times complex numbers, which lose nothing, and casts
    would hide their likeness to it. JAX has no setting for that, hence the private function.
    """
    least_upper_bound = dtypes._least_upper_bound  # noqa: SLF001

    def with_reals_as_complex(mode, x64, *types):
        try:
            return least_upper_bound(mode, x64, *types)
        except dtypes.TypePromotionError:
            if not any(np.dtype(each).kind == "c" for each in types):
                raise
        return least_upper_bound(mode, x64, *(_COMPLEX.get(each, each) for each in types))

    dtypes._least_upper_bound = with_reals_as_complex  # noqa: SLF001
