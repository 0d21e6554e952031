"""A magnet with a length, in a shield that has ends or saturates."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from halbax._magnet.parameters import RADII
from halbax._numerics import newton
from halbax._numerics.elementary import Real, root
from halbax._numerics.krylov import Status
from halbax._physics.finite import leakage, recoil
from halbax._physics.finite.cells import Cells
from halbax._physics.finite.magnet import FiniteMagnet
from halbax._physics.finite.polarised import Polarised
from halbax._physics.finite.recoil import Induced, Recoil
from halbax._physics.finite.rings import FiniteRing
from halbax._physics.finite.waves import TubeModes
from halbax._physics.solved import Known, Stage
from halbax._physics.wall import iron
from halbax._physics.wall.can import Can, law_of
from halbax._physics.wall.can_field import CanField, Potentials
from halbax._physics.wall.iron import Law, SaturatingIron
from halbax._physics.wall.loads import Loads, load_of
from halbax._physics.wall.mesh import CanMesh
from halbax._physics.wall.waves import Waves

_Pair = tuple[Array, Array]

_TOLERANCE = 1e-8  # of the last step in the cells, whose own field is not small


class InCan(NamedTuple):
    induced: Induced | None
    potentials: Potentials
    status: Status | None  # of the steps, if the wall saturates

    def check(self) -> None:
        iron.check(self.status)
        recoil.check(self.induced)


class _PolarisedInCan(Polarised):
    can: CanField

    def shielded(self, modes: TubeModes) -> CanField:
        return self.can

    def integrated(self, m: Array, r_ref: Real) -> _Pair:
        return self.own_integrated(m, r_ref), self.can.integrated(m, r_ref)


def _after_solve(stage: Stage) -> Stage:
    return stage._replace(after=tuple("solve" if x == "induced" else x for x in stage.after))


class CannedMagnet(FiniteMagnet):
    stages: ClassVar[Mapping[str, Stage]] = {
        "solve" if name == "induced" else name: _after_solve(stage)
        for name, stage in FiniteMagnet.stages.items()
    } | {"solve": FiniteMagnet.stages["induced"]._replace(check=InCan.check)}
    rings_at_once = 1
    designs_at_once = 1

    @cached_property
    def solve(self) -> InCan:
        if self.interactions is None:
            return self._around(Polarised(self.body, None, None).parts, None, self._can.law)
        cells = Recoil(self.body, self._cutting, self.interactions)
        coupled = _Coupled(self._can, cells, self._edge_nodes)
        if self._mesh.shield.saturates:
            (phi, J), status = newton.solve(coupled, coupled.start, _TOLERANCE)
            induced = cells.as_induced(J, status)
        else:
            phi, status, induced = None, None, cells.induced(coupled.linear_image)
        load = load_of(
            Polarised(self.body, induced.cells, None).parts, self._mesh, self._edge_nodes
        )
        return InCan(induced, self._potentials(self._can.in_air(load), phi), status)

    @cached_property
    def induced(self) -> Induced | None:
        return self.solve.induced

    @cached_property
    def cells(self) -> _PolarisedInCan:
        cells = _PolarisedInCan(self.body, self.induced and self.induced.cells, self.shield)
        cells.can = CanField(self._mesh, self.solve.potentials)
        return cells

    def wall_flux(self) -> Array:
        return root((self.cells.can.along_iron() ** 2).sum(axis=-1).max())

    def wall_permeability(self) -> Array:
        mesh = self._mesh
        phi = self.solve.potentials.total[:, :, :, *mesh.nodes]
        return mesh.iron.mean_permeability(law_of(mesh), phi)

    def shared_shield(self) -> Known:
        """The attributes with which any other blocks are solved in this one's shield and mesh."""
        return {"_mesh": self._mesh, "_can": self._can}

    def stray_field(self) -> Array:
        cells, magnet = self.cells, self.magnet
        if self._mesh.shield.is_opaque:
            return jnp.zeros_like(self.r_ref)

        def field(points: Array) -> Array:
            bare = cells.bare_field(points, wanted=cells.can.sees_magnets(points))
            return cells.can.field(points, bare, True, leakage.ANGLES_OF_COPY)

        return leakage.around(field, cells, self._sampling, magnet, self._mesh.waves)

    def kept(self, is_kept: Array) -> Known:
        """A wall that saturates keeps the permeability that the whole magnet gives it."""
        known, can = super().kept(is_kept), self._can
        parts = Polarised(known["body"], known["induced"] and known["induced"].cells, None).parts
        law = self._mesh.iron.frozen(can.law, can.at_iron(self.solve.potentials.total))
        return {**known, "solve": self._around(parts, known["induced"], law)}

    def _image_on_axis(self, z: Array, n: Array) -> Array:
        return self.cells.can.on_axis(z, n, self.r_ref)

    def _around(self, parts: tuple[Cells, ...], induced: Induced | None, law: Law) -> InCan:
        """The shield around cells whose polarisation is fixed."""
        can, phi, status = self._can, None, None
        bare = can.in_air(load_of(parts, self._mesh, self._edge_nodes))
        if self._mesh.shield.saturates:
            wall = SaturatingIron(self._mesh.iron, can.air, law, lambda _: can.at_iron(bare))
            phi, status = wall.solve()
        return InCan(induced, self._potentials(bare, phi), status)

    def _potentials(self, bare: Array, phi: Array | None) -> Potentials:
        can, source = self._can, self._can.at_iron(bare)
        reduced = can.of_charges(
            can.linear_charges(source) if phi is None else can.charges(phi, source)
        )
        return Potentials(reduced, bare + reduced)

    @cached_property
    def _mesh(self) -> CanMesh:
        sizes, planes = self.discretisation.wall, self.body.rigid.planes
        assert sizes is not None
        assert self.shield is not None
        waves = Waves.of(self.magnet, sizes.orders, sizes.parities, planes.dtype)
        return CanMesh(self.shield, waves, sizes, (planes.min(), planes.max()))

    @cached_property
    def _can(self) -> Can:
        return Can(self._mesh)

    @property
    def _edge_nodes(self) -> int:
        return self._cutting.modes.edge_nodes


class CannedRing(CannedMagnet, FiniteRing):
    """One ring. Its can does not depend on its cross-section."""

    shared_along = frozenset({*RADII, "fill", "psi", "phi0", "turn", "Br", "r_ref"})

    def shared(self) -> Known:
        return self.shared_shield()


class _Coupled:
    """Permeable cells and a shield. As `newton.Equations`, the unknowns are the iron's φ, and J.

    Each acts on the other only weakly, so a step for both is a step for each alone.
    """

    def __init__(self, can: Can, cells: Recoil, edge_nodes: int) -> None:
        self._can, self._cells = can, cells
        self._loads = Loads(can.mesh, cells.as_cells(cells.remanence), edge_nodes)
        if can.mesh.shield.saturates:
            self._wall = SaturatingIron(can.mesh.iron, can.air, can.law, jnp.zeros_like)

    @property
    def start(self) -> _Pair:
        return self._wall.start, self._cells.remanence

    def linear_image(self, J: Array) -> Array:
        return self._image(self._can.linear_charges(self._source(J)), J)

    def residual(self, x: _Pair) -> _Pair:
        (phi, J), source = x, self._source(x[1])
        image = self._image(self._can.charges(phi, source), J)
        return self._wall.residual_for(phi, source), self._cells.residual(J, image)

    def inverse(self, x: _Pair) -> Callable[[_Pair], _Pair]:
        of_wall = self._wall.inverse(x[0])
        return lambda right: (of_wall(right[0]), self._cells.relaxed(right[1]))

    def damped(self, x: _Pair, residual: _Pair, step: _Pair) -> _Pair:
        return self._wall.damped(x[0], residual[0], step[0]), step[1]

    def _source(self, J: Array) -> Array:
        return self._can.at_iron(self._can.in_air(self._loads(self._cells.unfold(J)), False))

    def _image(self, charges: Array, J: Array) -> Array:
        H = self._loads.mean_field(self._can.of_charges(charges, False), self._cells.unfold(J))
        return self._cells.fold(H)
