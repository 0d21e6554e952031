"""The table of models: which class works out a magnet's field."""

from collections.abc import Callable
from typing import Any

from halbax._magnet.base import Magnet
from halbax._magnet.design import Design
from halbax._magnet.values import is_finite, unturned, with_values
from halbax._physics.discretisation import Discretisation
from halbax._physics.endless import EndlessBlocks
from halbax._physics.finite.magnet import FiniteMagnet, PermeableCopies
from halbax._physics.finite.rigid_rings import RigidContinuous, RigidCopies, RigidRotated
from halbax._physics.proportions import has_copies
from halbax._physics.recoil.endless_rings import permeable_ring
from halbax._physics.solved import EndlessRing, Solved

_RIGID = {"continuous": RigidContinuous, "rotated_cube": RigidRotated}


def _rigid(design: Design) -> type[Solved]:
    with_length = _RIGID.get(design.shape, RigidCopies)
    return with_length if is_finite(design) else with_length.endless_class


def _with_recoil(design: Design) -> type[Solved]:
    if not is_finite(design):
        return permeable_ring(design)
    return PermeableCopies if has_copies(design) else FiniteMagnet


# For one ring, by `design.model.magnets`.
_MODELS: dict[str, Callable[[Design], type[Solved]]] = {
    "rigid": _rigid,
    "permeable": _with_recoil,
    "anisotropic": _with_recoil,
}


def model_class(magnet: Magnet) -> type[Any]:
    """The model that this magnet calls for: a `EndlessRing` for one endless ring."""
    if isinstance(magnet, Design):
        return _MODELS[magnet.model.magnets](magnet)
    return FiniteMagnet if is_finite(magnet) else EndlessBlocks


def solved(magnet: Magnet, discretisation: Discretisation) -> Solved:
    """One magnet with scalar values, in its model. Nothing is worked out until it is asked for."""
    model = model_class(magnet)
    if not issubclass(model, EndlessRing):
        return model(magnet, discretisation)
    assert isinstance(magnet, Design)
    spectrum = model(unturned(magnet), discretisation)
    spectrum.phi0 = magnet.given.get("phi0")
    return spectrum


def endless_ring(design: Magnet, discretisation: Discretisation) -> EndlessRing:
    """The model of this ring with its length taken away."""
    spectrum = solved(with_values(design, length=None, z=None), discretisation)
    assert isinstance(spectrum, EndlessRing)
    return spectrum
