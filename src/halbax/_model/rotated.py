"""The spectrum of rigid cubes that are turned bodily."""

from jax import Array

from halbax._model.spectrum import Spectrum


class RotatedSpectrum(Spectrum):
    def coefficients(self, m: Array) -> tuple[Array, Array]:
        raise NotImplementedError

    def orders(self) -> Array:
        raise NotImplementedError
