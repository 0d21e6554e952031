"""The table of material models: which `Spectrum` a design calls for."""

from collections.abc import Callable

from halbax._magnet.design import Design
from halbax._physics.recoil.spectra import permeable_spectrum
from halbax._physics.rigid.rotated import RotatedSpectrum
from halbax._physics.rigid.symmetric import ContinuousSpectrum, SymmetricSpectrum
from halbax._physics.spectrum import Spectrum

_UNSYMMETRIC: dict[str, type[Spectrum]] = {
    "continuous": ContinuousSpectrum,
    "rotated_cube": RotatedSpectrum,
}

# By `design.model.magnets`.
_MODELS: dict[str, Callable[[Design], type[Spectrum]]] = {
    "rigid": lambda design: _UNSYMMETRIC.get(design.shape, SymmetricSpectrum),
    "permeable": permeable_spectrum,
    "anisotropic": permeable_spectrum,
}


def spectrum_class(design: Design) -> type[Spectrum]:
    """The model that this design calls for."""
    return _MODELS[design.model.magnets](design)
