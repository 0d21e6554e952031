"""The polarisation J = χ·μ₀H that the field induces in the cells, with the tube acting back.

χ is μ − 1 along the easy axis and across it. Every mode of the cells' field on themselves is a
share between 0 and 1 of −J. Assuming a half preconditions the Krylov solve.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from halbax._errors import InputError
from halbax._magnet.shield import Shield
from halbax._numerics import chunks, krylov
from halbax._numerics.plane import norm
from halbax._physics.discretisation import Cutting
from halbax._physics.finite import waves
from halbax._physics.finite.body import Body
from halbax._physics.finite.cells import Cells
from halbax._physics.finite.coupling import BlockCoupling, Coupling, RingCoupling
from halbax._physics.finite.mesh import Mesh, felt_by_columns, mesh

_Map = Callable[[Array], Array]


class Interactions(NamedTuple):
    """What the solve needs that does not depend on the shield."""

    mesh: Mesh
    tables: Any  # of the `Coupling`
    missed: Array | None  # μ₀H of the remanence in the cells, less what the coupling makes of it


class Induced(NamedTuple):
    cells: Cells  # with what is induced in them; NaN if the solve has not converged
    status: krylov.Status


def interactions_of(body: Body, cutting: Cutting) -> Interactions:
    cells = mesh(body.outlines, body.is_curved, body.rigid.planes, cutting.grid)
    coupling = _coupling(body, cutting, cells, None)
    missed = coupling.missed(body.rigid)
    missed = None if missed is None else felt_by_columns(missed, cutting.grid)
    return Interactions(cells, coupling.tables, missed)


def induced(
    body: Body, cutting: Cutting, interactions: Interactions, shield: Shield | None
) -> Induced:
    cells = Recoil(body, cutting, interactions)
    return cells.induced(None if shield is None else cells.image_in_tube(shield))


def check(found: Induced | None) -> None:
    """Raise if a solve has stalled. That of an impossible magnet has NaN for a residual."""
    status = found and jax.device_get(found.status)
    if status and status.residual > 0 and not status.has_converged:
        raise InputError(
            f"The recoil solve has not converged: its residual is {status.residual:.1g} after "
            f"{status.steps} steps. Lower mu_magnet and mu_transverse, or leave out the length."
        )


def _coupling(body: Body, cutting: Cutting, cells: Mesh, tables: Any) -> Coupling:
    if body.copies is not None:
        return RingCoupling(cells, body.rigid.turns, body.copies, tables)
    twins = np.array(body.twins.value)
    return BlockCoupling(cells, body.present[0], cutting.neighbours, twins, tables)


class Recoil:
    """The cells of a body of permeable blocks, ready to be solved in a shield or in none.

    The unknown J includes the remanence, so that the shield's field is compiled only once. It holds
    only the cells that symmetry does not give.
    """

    def __init__(self, body: Body, cutting: Cutting, interactions: Interactions) -> None:
        assert body.chi is not None
        self._rigid, self._modes, self._grid = body.rigid, cutting.modes, cutting.grid
        self._mesh, tables, self._missed = interactions
        self._coupling = _coupling(body, cutting, self._mesh, tables)
        kept = self._coupling.kept
        Br = body.rigid.transverse[:, kept]
        easy = Br * lax.rsqrt(jnp.where(Br == 0, 1, norm(Br)))
        self.remanence = self._coupling.in_every_cell(Br)
        self._easy = jnp.stack([easy.real, easy.imag, jnp.zeros_like(easy.real)])
        self._chi = [x[None, :, kept, None, None] for x in body.chi]

    def induced(self, image: _Map | None) -> Induced:
        """`image` gives the field in the cells of a linear shield, for any J."""

        def equation(J: Array) -> Array:
            return self._equation(J, None if image is None else image(J))

        return self.as_induced(*krylov.solve(equation, self._right, self.relaxed))

    def residual(self, J: Array, image: Array) -> Array:
        return self._equation(J, image) - self._right

    def relaxed(self, residual: Array) -> Array:
        """Nearly the J that makes up for this residual."""
        return self._times([2 / (2 + chi) for chi in self._chi], residual)

    def unfold(self, J: Array) -> Array:
        return self._coupling.unfold(J)

    def fold(self, values: Array) -> Array:
        """The reverse of `unfold`."""
        return values[:, :, self._coupling.kept, :, -self.remanence.shape[-1] :]

    def as_induced(self, J: Array, status: krylov.Status) -> Induced:
        return Induced(self.as_cells(J - self.remanence), status)

    def as_cells(self, J: Array) -> Cells:
        x, y, z = self.unfold(J)
        places = self._mesh.corners, self._mesh.planes, self._rigid.turns
        return Cells(*places, lax.complex(x, y), z, self._rigid.present)

    def _equation(self, J: Array, image: Array | None) -> Array:
        H = felt_by_columns(self._coupling(J), self._grid)
        return J - self._times(self._chi, H if image is None else H + image)

    @property
    def _right(self) -> Array:
        missed = self._missed
        return self.remanence if missed is None else self.remanence + self._times(self._chi, missed)

    def _times(self, values: list[Array], vectors: Array) -> Array:
        """Apply the tensor with these values along the easy axis and across it."""
        along, across = values
        projected = (self._easy * vectors).sum(axis=0, keepdims=True)
        return across * vectors + (along - across) * self._easy * projected

    def image_in_tube(self, shield: Shield) -> _Map:
        """The tube's field in the cells, for any polarisation of theirs."""
        modes, targets, R = self._modes, self._coupling.targets, shield.R
        radiator = waves.Radiator(modes, waves.radial_series(modes, targets.levels))
        reflected = shield.reflected(modes.q(targets.levels), modes.orders)
        moments = radiator.moments((self._mesh.corners - shield.centre) * (1 / R), 3)
        of_targets = moments[self._coupling.kept]
        planes = self._mesh.planes / R
        anchors = radiator.anchors(planes, waves.middle(self._rigid) / R)
        weights = waves.weights_at(targets.levels.ravel() / R, anchors, modes)
        weights = weights.reshape(*targets.levels.shape, *weights.shape[1:])
        area = targets.area / R**2
        scale = jnp.where(area > 1e-9 * area.max(), 1 / jnp.maximum(area, 1e-9 * area.max()), 0)

        def of_polarisation(J: Array) -> Array:
            cells = self.as_cells(J)._replace(planes=planes)
            returned = radiator.amplitudes(cells, moments, anchors).times(reflected)

            def in_blocks(weights: Array, moments: Array) -> Array:
                return radiator.over_columns(returned, weights, moments, self._rigid.turns)

            if len(weights) == 1:
                H = in_blocks(weights, of_targets)
            else:
                at_once = 4 * waves.TERMS_AT_ONCE // (modes.size * weights.shape[1])
                H = chunks.mapped(in_blocks, (weights, of_targets), at_once)
            return jnp.moveaxis(H, 0, 2) * scale[None, None, :, :, None]

        return of_polarisation
