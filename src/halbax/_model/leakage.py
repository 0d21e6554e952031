"""The flux in the shield's wall, and the field that passes it."""

from jax import Array

from halbax._model.spectrum import Spectrum

DESIGNS_AT_ONCE: int | None = 1024


def wall_flux(spectrum: Spectrum) -> Array:
    raise NotImplementedError


def stray_field(spectrum: Spectrum) -> Array:
    raise NotImplementedError
