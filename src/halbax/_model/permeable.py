"""The spectrum of magnets with a recoil permeability."""

from jax import Array

from halbax._model.spectrum import Spectrum


class PermeableSpectrum(Spectrum):
    def coefficients(self, m: Array) -> tuple[Array, Array]:
        raise NotImplementedError

    def orders(self) -> Array:
        raise NotImplementedError
