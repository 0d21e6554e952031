"""One rigid ring with a length, in the forms that are fast on grids of designs."""

from functools import cached_property
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from halbax._magnet.design import Design
from halbax._magnet.values import unturned
from halbax._numerics.elementary import phase
from halbax._physics.discretisation import Discretisation
from halbax._physics.finite import axis
from halbax._physics.finite.magnet import FiniteMagnet
from halbax._physics.rigid.rotated import RotatedRing
from halbax._physics.rigid.symmetric import ContinuousRing, SymmetricRing
from halbax._physics.solved import EndlessRing, Family, turned
from halbax.formulas import selection


class _RigidRing(FiniteMagnet):
    """Its integrated multipoles are its length times those of the endless ring."""

    endless_class: ClassVar[type[EndlessRing]]

    def __init__(self, design: Design, discretisation: Discretisation) -> None:
        assert design.length is not None
        super().__init__(design, discretisation)
        self._design, self._scale = design, design.Br * design.length
        self._endless = self.endless_class(unturned(design), discretisation)

    def coefficients(self, m: Array) -> tuple[Array, Array]:
        direct, image = (turned(c, m, self._design.phi0) for c in self._endless.coefficients(m))
        return self._scale * direct, self._scale * image

    def total(self, m: Array) -> Array:
        return jnp.add(*self.coefficients(m))

    @cached_property
    def main_field(self) -> Array:
        return self._scale * self._endless.main_field

    def error(self, family: Family) -> Array:
        return self._endless.error(family)


class RigidRotated(_RigidRing):
    endless_class = RotatedRing
    rings_at_once = 64
    designs_at_once = 2**14


class RigidCopies(_RigidRing):
    """On the axis, one block stands for all M. So M may be any real number there."""

    endless_class: ClassVar[type[EndlessRing]] = SymmetricRing
    rings_at_once = 2**12
    designs_at_once = 2**20

    def _axis_sources(self, n: Array) -> list[axis.Sources]:
        rigid, M = self.body.rigid, self.body.copies
        assert M is not None
        J, turn = M * rigid.transverse[0], phase(-n * self._design.phi0)
        conjugate = jnp.where(selection.families_meet(M, self._design.k), J.conj(), 0)
        return [axis.Sources(rigid.corners, rigid.planes, J * turn, conjugate * turn, None)]


class RigidContinuous(RigidCopies):
    endless_class = ContinuousRing
