"""The table of models: which class works out a magnet's field."""

from collections.abc import Callable
from typing import Any

from halbax._magnet.base import Magnet, shield_of
from halbax._magnet.design import Design
from halbax._magnet.shapes import SymmetricShape
from halbax._magnet.shield import Shield
from halbax._magnet.values import is_finite, shape_of, unturned
from halbax._physics.discretisation import Discretisation
from halbax._physics.endless.blocks import EndlessBlocks
from halbax._physics.endless.ring import EndlessRing
from halbax._physics.finite import rings
from halbax._physics.finite.magnet import FiniteMagnet
from halbax._physics.proportions import has_copies
from halbax._physics.recoil.endless_rings import permeable_ring
from halbax._physics.solved import Expansion, Known, Solved
from halbax._physics.unit_ring import UnitRing
from halbax._physics.wall.endless import (
    SaturatedBlocks,
    SaturatedRing,
    SaturatedUnit,
    saturated_unit,
)
from halbax._physics.wall.finite import CannedMagnet, CannedRing
from halbax._physics.wall.rigid import RigidCannedRing


def _rigid(design: Design) -> type[Expansion]:
    with_length: type[rings.RigidRing] = rings.RigidRotated
    if design.M is None:
        with_length = rings.RigidContinuous
    elif isinstance(shape_of(design), SymmetricShape):
        with_length = rings.RigidCopies
    return with_length if is_finite(design) else with_length.endless_class


def _with_recoil(design: Design) -> type[Expansion]:
    if not is_finite(design):
        return permeable_ring(design)
    return rings.PermeableCopies if has_copies(design) else rings.FiniteRing


def _in_can(design: Design, shield: Shield) -> type[Expansion]:
    shape, is_linear = shape_of(design), design.mu_magnet is None and not shield.saturates
    is_straight = isinstance(shape, SymmetricShape) and not shape.is_curved
    return RigidCannedRing if is_linear and is_straight else CannedRing


# For one ring, by `design.model.magnets`.
_MODELS: dict[str, Callable[[Design], type[Expansion]]] = {
    "rigid": _rigid,
    "permeable": _with_recoil,
    "anisotropic": _with_recoil,
}


def model_class(magnet: Magnet) -> type[Any]:
    """The model that this magnet calls for: a `UnitRing` for one endless ring."""
    ring, shield = magnet.single_ring, shield_of(magnet)
    if shield and not shield.is_separable:
        if is_finite(magnet):
            return _in_can(ring, shield) if ring else CannedMagnet
        return saturated_unit(_MODELS[ring.model.magnets](ring)) if ring else SaturatedBlocks
    if ring:
        return _MODELS[ring.model.magnets](ring)
    return FiniteMagnet if is_finite(magnet) else EndlessBlocks


def solved(magnet: Magnet, discretisation: Discretisation, known: Known | None = None) -> Solved:
    """One magnet with scalar values, in its model. Nothing is worked out until it is asked for."""
    model = model_class(magnet)
    if not issubclass(model, UnitRing):
        return model(magnet, discretisation, known)
    ring = magnet.single_ring
    scaled = SaturatedRing if issubclass(model, SaturatedUnit) else EndlessRing
    return scaled(ring, model(unturned(ring), discretisation, known))
