"""The rms error that random assembly errors add."""

from jax import Array

from halbax._model.spectrum import Spectrum

DESIGNS_AT_ONCE: int | None = None


def random_error(spectrum: Spectrum) -> Array:
    raise NotImplementedError
