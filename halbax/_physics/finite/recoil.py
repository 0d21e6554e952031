"""The polarisation J = χ·μ₀H that the field induces in the cells, with the tube acting back.

χ is μ − 1 along the easy axis and across it. Every mode of the cells' field on themselves is a
share between 0 and 1 of −J, so an iteration that assumes a half gains a factor χ / (2 + χ) in each
step. Gradients come from the transposed system, not from the steps.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from halbax._magnet.shield import Shield
from halbax._numerics import bessel, chunks
from halbax._numerics.plane import norm
from halbax._physics.finite import waves
from halbax._physics.finite.body import Body
from halbax._physics.finite.cells import Cells
from halbax._physics.finite.coupling import BlockCoupling, Coupling, RingCoupling
from halbax._physics.finite.extent import Extent
from halbax._physics.finite.mesh import felt_by_columns, mesh
from halbax._physics.finite.waves import Amplitudes

_Map = Callable[[Array], Array]

_TOLERANCE = 1e-6  # of the last step over what is induced; the next is ten times smaller
_MOST_STEPS = 1000


class Recoil:
    """The cells of a body of permeable blocks, ready to be solved in a shield or in none."""

    def __init__(self, body: Body, extent: Extent) -> None:
        assert body.chi is not None
        self._rigid, self._modes, self._grid = body.rigid, extent.modes_of_recoil, extent.grid
        self._mesh = mesh(body.outlines, body.is_curved, body.rigid.planes, extent.grid)
        self._coupling: Coupling = (
            BlockCoupling(self._mesh, body.present[0], extent.neighbours, body.twins)
            if body.copies is None
            else RingCoupling(self._mesh, body.rigid.turns, body.copies)
        )
        kept = self._coupling.kept
        Br = body.rigid.transverse[:, kept]
        easy = Br * lax.rsqrt(jnp.where(Br == 0, 1, norm(Br)))
        self._easy = jnp.stack([easy.real, easy.imag, jnp.zeros_like(easy.real)])
        self._chi = [x[None, :, kept, None, None] for x in body.chi]
        self._applied = felt_by_columns(self._coupling.of_remanence(body.rigid), self._grid)

    def induced(self, shield: Shield | None) -> Cells:
        """The cells, with what is induced in them."""
        applied, image = self._applied, None
        if shield is not None:
            of_rigid, image = self._images(shield)
            applied += of_rigid

        def equation(J: Array) -> Array:
            H = felt_by_columns(self._coupling(J), self._grid)
            return J - self._times(self._chi, H if image is None else H + image(J))

        def solve(equation: _Map, right: Array) -> Array:
            gain = [2 / (2 + chi) for chi in self._chi]
            return _iterate(lambda J: self._times(gain, right - equation(J)), right)

        right = self._times(self._chi, applied)
        return self._cells(lax.custom_linear_solve(equation, right, solve, solve))

    def _times(self, values: list[Array], vectors: Array) -> Array:
        """Apply the tensor with these values along the easy axis and across it."""
        along, across = values
        projected = (self._easy * vectors).sum(axis=0, keepdims=True)
        return across * vectors + (along - across) * self._easy * projected

    def _cells(self, J: Array) -> Cells:
        x, y, z = self._coupling.unfold(J)
        return Cells(self._mesh.corners, self._mesh.planes, self._rigid.turns, lax.complex(x, y), z)

    def _images(self, shield: Shield) -> tuple[Array, _Map]:
        """The tube's field in the cells: that of the remanence, and that of any polarisation."""
        modes, targets, R = self._modes, self._coupling.targets, shield.R
        q = modes.q(targets.levels)
        factor, ladder = shield.reflected(q, modes.orders), bessel.ladder_of_i(q, modes.orders)
        corners = (self._mesh.corners - shield.centre) * (1 / R)
        moments = waves.area_moments(corners, modes, 3)
        area = targets.area / R**2
        scale = jnp.where(area > 1e-9 * area.max(), 1 / jnp.maximum(area, 1e-9 * area.max()), 0)

        def felt(sent: Amplitudes) -> Array:
            returned = sent.times(factor)

            def in_blocks(blocks: Array, levels: Array) -> Array:
                s, slope = returned.at(levels.ravel(), modes.rule)
                shape = modes.orders, len(levels), -1, q.size
                values = s.reshape(shape), slope.reshape(shape)
                terms = waves.gradient(values, ladder, moments[:, blocks])
                transverse, axial = waves.field_around(terms, self._rigid.turns)
                return jnp.moveaxis(jnp.stack([transverse.real, transverse.imag, axial]), 2, 0)

            blocks, levels = jnp.asarray(self._coupling.kept), targets.levels / R
            if len(levels) == 1:
                H = in_blocks(blocks, levels)
            else:
                at_once = waves.TERMS_AT_ONCE // (modes.size * levels.shape[1])
                H = chunks.mapped(in_blocks, (blocks, levels), at_once)
            return jnp.moveaxis(H, 0, 2) * scale[None, None, :, :, None]

        def of_polarisation(J: Array) -> Array:
            cells = self._cells(J)._replace(planes=self._mesh.planes / R)
            return felt(waves.from_moments(cells, moments, modes, waves.middle(cells)))

        rigid = self._rigid.in_units(R)
        whole = moments.sum(axis=2, keepdims=True)
        return felt(waves.from_moments(rigid, whole, modes, waves.middle(rigid))), of_polarisation


def _iterate(correction: _Map, like: Array) -> Array:
    """Add corrections until they no longer matter; NaN if they never stop."""
    tolerance = max(_TOLERANCE, 30 * float(jnp.finfo(like.dtype).eps))

    def is_open(state: tuple[Array, Array, int]) -> Array:
        J, change, steps = state
        return (change > tolerance * abs(J).max()) & (steps < _MOST_STEPS)

    def step(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        change = correction(state[0])
        return state[0] + change, abs(change).max(), state[2] + 1

    start = jnp.zeros_like(like), jnp.ones((), like.dtype), 0
    J, _, steps = lax.while_loop(is_open, step, start)
    return jnp.where(steps < _MOST_STEPS, J, jnp.nan)
