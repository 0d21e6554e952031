"""Many rigid rings in one linear can, by reciprocity.

The can is linear, so each reading of its field is a sum over the ring's surface charges, times the
potential that the reading itself would make as a source. Those potentials are worked out once for
the can, as piecewise polynomials in r, and a ring then costs one quadrature around one block.
"""

from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from halbax._magnet.values import with_values
from halbax._numerics import logarithm
from halbax._numerics.elementary import cos, power, root, sin
from halbax._numerics.elements import Elements
from halbax._numerics.plane import norm
from halbax._physics.endless.ring import EndlessRing
from halbax._physics.finite import axis
from halbax._physics.finite.cells import edge_nodes
from halbax._physics.rigid.symmetric import SymmetricRing
from halbax._physics.solved import Known
from halbax._physics.wall.can_field import CanField, Potentials
from halbax._physics.wall.finite import CannedRing
from halbax._physics.wall.loads import heights_of


class _Response(NamedTuple):
    """Of a can to the charges along a ring's length, over the `monomials` of r within the wall."""

    radial: Elements
    integrated: Array  # (orders, of the charge's r, of the reading's): the potential along all z
    central: Array  # (of the charge's r,): the main order at z = 0 and at the radius R


class RigidCannedRing(CannedRing):
    """Turned copies of a straight, symmetric block. One ring alone is solved as any other is."""

    rings_at_once = designs_at_once = 128

    def shared(self) -> Known:
        return {**super().shared(), "response": self.response}

    @cached_property
    def response(self) -> _Response:
        mesh, can = self._mesh, self._can
        layers = heights_of(mesh, self.body.rigid.planes / mesh.R)[:, 0, 0, 0]
        charges = can.linear_charges(can.of_layers(layers))
        whole = jnp.zeros_like(layers).at[0].set(mesh.along_z)  # which only the even part has

        def central(potential: Array) -> Array:
            field = CanField(mesh, Potentials(potential, potential))
            return field.on_axis(jnp.zeros_like(mesh.R), self.main_order + 1, mesh.R).real

        shape = 2, *charges.shape[1:3], mesh.radial.size, mesh.axial.size
        of_centre = can.at_iron(can.in_air(jax.grad(central)(jnp.zeros(shape, layers.dtype))[:1]))
        radial = mesh.radial.up_to(mesh.bore)
        shapes = jnp.asarray(radial.as_monomials)
        integrated = jnp.einsum("ipnk,jpnk->nij", charges, can.of_layers(whole))
        return _Response(
            radial,
            jnp.einsum("ai,nij,bj->nab", shapes, integrated, shapes),
            shapes @ jnp.einsum("ipnk,pnk->i", charges, of_centre[0]),
        )

    def in_shield(self, m: Array) -> tuple[Array, Array]:
        if "response" not in self.known:
            return super().in_shield(m)
        bare = with_values(self._endless_design, R=None)
        ring = EndlessRing(self.magnet, SymmetricRing(bare, self.discretisation))
        direct, waves = self.magnet.given["length"] * ring.coefficients(m)[0], self._mesh.waves
        image = self._mesh.reading(self.r_ref)[1] * waves.kappa * self._readings[:-1]
        return direct, waves.at_orders(image, m + 1)

    @cached_property
    def central_field(self) -> Array:
        if "response" not in self.known:
            return abs(self.on_axis(self.middle))
        n = self.main_order + 1
        sources, sizes = axis.Sources.of(self.body.rigid, n), self.discretisation
        direct = axis.direct(
            sources, 0 * n, n, self.r_ref, sizes.highest, self._sampling.axis_nodes
        )
        return abs(direct + self._readings[-1] * power(self.r_ref / self._mesh.R, n - 1))

    @cached_property
    def _readings(self) -> Array:
        """The complex `integrated` of each wave at its `reading`, and last `central`."""
        mesh, response, cells = self._mesh, self.response, self.body.rigid
        n = jnp.append(mesh.waves.n, self.main_order + 1)
        at_r_ref = response.radial.monomials(mesh.reading(self.r_ref)[0])[0]
        polynomials = jnp.vstack([response.integrated @ at_r_ref, response.central])

        # The first half of each edge's nodes mirrors the second half of that or the opposite edge.
        count = self._edge_nodes
        shares = np.repeat(np.minimum(count - 2 * np.arange((count + 1) // 2), 2), 4)
        w, dw = (x[: shares.size] for x in edge_nodes(cells.corners[0, 0] * (1 / mesh.R), count))
        potentials = polynomials @ response.radial.monomials(root(norm(w))).T
        angles = n[:, None] * logarithm.angle(w.imag, w.real)[None]
        dx, dy = (x[None] * shares[None].astype(n.dtype) for x in (dw.real, dw.imag))
        # As two real sums, XLA would work out the sines within them, four times as slowly.
        both = lax.complex(dy * cos(angles) * potentials, dx * sin(angles) * potentials).sum(axis=1)
        along, across = both.real, both.imag
        J, conjugate = (x.ravel() for x in cells.harmonic(n)[:2])
        kappa = jnp.append(mesh.waves.kappa, 1)
        return (J * (along + across) + conjugate * (along - across)) * (kappa / (4 * np.pi))
