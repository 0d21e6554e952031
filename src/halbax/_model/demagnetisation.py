"""The share of the magnet whose reverse field exceeds its coercivity."""

from jax import Array

from halbax._model.spectrum import Spectrum

DESIGNS_AT_ONCE: int | None = 1


def demagnetised_share(spectrum: Spectrum) -> Array:
    raise NotImplementedError
