"""One ring with a length, in the forms that its symmetry makes fast."""

from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from halbax._magnet.design import Design
from halbax._magnet.values import ring_of, unturned, with_values
from halbax._numerics.elementary import Real, phase
from halbax._physics.endless.ring import EndlessRing
from halbax._physics.errors import random_error
from halbax._physics.finite import axis
from halbax._physics.finite.magnet import FiniteMagnet
from halbax._physics.rigid.rotated import RotatedRing
from halbax._physics.rigid.single_blocks import rigid_ring
from halbax._physics.rigid.symmetric import ContinuousRing, SymmetricRing
from halbax._physics.solved import Family, Stage
from halbax._physics.unit_ring import UnitRing
from halbax.formulas import selection, tilts


class FiniteRing(FiniteMagnet):
    magnet: Design

    def random_error(self) -> Array:
        """Its integrated harmonics have the errors of the endless ring."""
        if self.magnet.sigma_shield is not None and self.magnet.mu_magnet is not None:
            return super().random_error()  # which has the image that recoil makes with a length
        return random_error.of_ring(rigid_ring(self._endless_design, self.discretisation))

    @property
    def _endless_design(self) -> Design:
        return with_values(unturned(self.magnet), length=None, z=None)

    @property
    def _distinct(self) -> Array:
        """The first ones, up to that at which the tilts repeat."""
        present, k = self.body.present, jnp.asarray(self.magnet.k, self.r_ref.dtype)
        period = tilts.period(present.sum().astype(k.dtype), 2 * (k - 1))
        return jnp.arange(present.size, dtype=k.dtype).reshape(present.shape) < period

    @property
    def _Hcj(self) -> Real:
        assert self.magnet.Hcj is not None
        return self.magnet.Hcj


class PermeableCopies(FiniteRing):
    """A ring of turned copies, whose solve is small enough to share a `vmap`."""

    rings_at_once = 4
    designs_at_once = 16


class RigidRing(FiniteRing):
    """Its integrated multipoles are its length times those of the endless ring."""

    endless_class: ClassVar[type[UnitRing]]
    stages: ClassVar[Mapping[str, Stage]] = {
        "body": FiniteMagnet.stages["body"],
        "central_field": FiniteMagnet.stages["central_field"]._replace(after=("body",)),
        "sphere_samples": FiniteMagnet.stages["sphere_samples"]._replace(after=("body",)),
    }

    def in_shield(self, m: Array) -> tuple[Array, Array]:
        direct, image = (c * self.magnet.given["length"] for c in self._endless.coefficients(m))
        return direct, image

    @cached_property
    def main_field(self) -> Array:
        return self.magnet.given["length"] * self._endless.main_field

    def error(self, family: Family) -> Array:
        return self._endless.error(family)

    @cached_property
    def _endless(self) -> EndlessRing:
        return EndlessRing(
            self.magnet, self.endless_class(self._endless_design, self.discretisation)
        )


class RigidRotated(RigidRing):
    endless_class = RotatedRing
    rings_at_once = 64
    designs_at_once = 2**14


class RigidCopies(RigidRing):
    """On the axis, one block stands for all M. So M may be any real number there."""

    endless_class: ClassVar[type[UnitRing]] = SymmetricRing
    rings_at_once = 2**12
    designs_at_once = 2**20

    def _axis_sources(self, n: Array) -> list[axis.Sources]:
        rigid, M = self.body.rigid, self.body.copies
        assert M is not None
        J, turn = M * rigid.transverse[0], phase(-n * ring_of(self.magnet).azimuth(0))
        conjugate = jnp.where(selection.families_meet(M, self.magnet.k), J.conj(), 0)
        return [axis.Sources(rigid.corners, rigid.planes, J * turn, conjugate * turn, None)]


class RigidContinuous(RigidCopies):
    endless_class = ContinuousRing
