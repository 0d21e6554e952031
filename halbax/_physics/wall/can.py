"""A shield with a length: the potential in its iron and the air, for any charges.

Were all space air, each wave's equations would part into one along r and one along z, which their
eigenvectors solve (fast diagonalisation). The iron then acts through charges at its own nodes alone
(a capacitance matrix). Of the magnet, this depends only on the symmetry and the length.

Loads and potentials are (2, parities, orders, along r, along z), over the shape functions of the
mesh. Those of the iron's nodes are (2, parities, orders, I).
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from halbax._magnet import steel
from halbax._magnet.shield import RealShield, SaturatingShield
from halbax._numerics import linear
from halbax._numerics.elements import Elements
from halbax._physics.wall.iron import Law, by_wave
from halbax._physics.wall.mesh import CanMesh

_HELD = 1e10  # the stiffness that holds a node at zero, on the axis or in the middle
_REGULAR = 1e3  # the same for the powers of r below r^n, on the axis


class Eigenvectors(NamedTuple):
    radial: Array  # (orders, along r, eigenvectors)
    axial: Array  # (parities, along z, eigenvectors)
    inverses: Array  # (parities, orders, radial, axial), of the eigenvalues


class Can:
    def __init__(self, mesh: CanMesh) -> None:
        self.mesh, self.law = mesh, law_of(mesh)
        self._eigenvectors = self._diagonalised()
        green = self._green()
        if mesh.shield.saturates or mesh.shield.is_opaque:
            self.air = linear.inverse(green)  # S (parities, orders, I, I)
        else:
            stiffness = mesh.iron.stiffness(self.law(0 * mesh.iron.volume))
            unit = jnp.eye(green.shape[-1], dtype=green.dtype)[None]

            def charges(green: Array) -> Array:
                return jax.vmap(linear.solve)(unit + stiffness @ green, -stiffness)

            self._to_charges = jax.vmap(charges)(green)  # −(1 + K·S⁻¹)⁻¹·K, from φ_s

    def in_air(self, load: Array, is_whole: bool = True) -> Array:
        """The potential of a load with no iron. Both may end along r at the wall's outer face."""
        radial, axial, inverses = self._eigenvectors
        modes = jnp.einsum("cpnij,nia,pjb->cpnab", load, radial[:, : load.shape[3]], axial)
        rows = radial if is_whole else radial[:, : self.mesh.boxes[0][0].stop]
        return jnp.einsum("cpnab,nia,pjb->cpnij", modes * inverses[None], rows, axial)

    def at_iron(self, potential: Array) -> Array:
        boxes = (potential[..., r, z] for r, z in self.mesh.boxes)
        return jnp.concatenate([x.reshape(*x.shape[:3], -1) for x in boxes], axis=-1)

    def of_charges(self, charges: Array, is_whole: bool = True) -> Array:
        """The potential of charges at the iron's nodes."""
        shape = *charges.shape[:3], self.mesh.boxes[0][0].stop, self.mesh.axial.size
        spread = jax.linear_transpose(self.at_iron, jax.ShapeDtypeStruct(shape, charges.dtype))
        return self.in_air(spread(charges)[0], is_whole)

    def of_layers(self, axial_load: Array) -> Array:
        """`at_iron(in_air(...))` of a load (parities, along z) on each shape function of r < 1."""
        radial, axial, inverses = self._eigenvectors
        along_z = jnp.einsum("pj,pjb,pnab,pzb->pnaz", axial_load, axial, inverses, axial)
        boxes = (
            jnp.einsum(
                "nia,nra,pnaz->ipnrz", radial[:, : self.mesh.bore], radial[:, r], along_z[..., z]
            )
            for r, z in self.mesh.boxes
        )
        return jnp.concatenate([x.reshape(*x.shape[:3], -1) for x in boxes], axis=-1)

    def linear_charges(self, source: Array) -> Array:
        """Those of a linear or an ideal shield, in the potential φ_s."""
        if self.mesh.shield.is_opaque:
            return self.charges(jnp.zeros_like(source), source)
        return by_wave(self._to_charges, source)

    def charges(self, phi: Array, source: Array) -> Array:
        """Those that take the iron's potential from φ_s to φ."""
        return by_wave(self.air, phi - source)

    def _green(self) -> Array:
        """The potential at each node of the iron, of a unit charge at each other one."""
        radial, axial, inverses = self._eigenvectors

        def between(one: tuple[slice, slice], other: tuple[slice, slice]) -> Array:
            of_z = axial[:, one[1], None] * axial[:, None, other[1]]
            along_z = jnp.einsum("pnab,pjlb->pnjla", inverses, of_z)
            rows = radial[None, :, one[0], None, None] * along_z[:, :, None]
            block = jnp.einsum("pnijla,nka->pnijkl", rows, radial[:, other[0]])
            return block.reshape(*block.shape[:2], block.shape[2] * block.shape[3], -1)

        boxes = self.mesh.boxes
        return jnp.block([[between(one, other) for other in boxes] for one in boxes])

    def _diagonalised(self) -> Eigenvectors:
        mesh, n = self.mesh, self.mesh.waves.n
        r, dr = mesh.radial.quadrature()
        mass, stiffness = _matrices(mesh.radial, r, r * dr)
        around = _matrices(mesh.radial, r, dr / r)[0]

        powers = mesh.radial.taylor_at_start()[1:-2]

        def along_r(n: Array) -> tuple[Array, Array]:
            # The far end has the flux of r^−n, which is exact for the integral along z.
            ends = jnp.zeros_like(mass[0]).at[0].set(_HELD * n).at[-1].set(jnp.maximum(n, 1))
            is_below = jnp.arange(1, len(powers) + 1, dtype=n.dtype) < n
            held = jnp.diag(ends) + _REGULAR * powers.T @ jnp.where(is_below[:, None], powers, 0)
            return linear.diagonalised(mass, mass + stiffness + n**2 * around + held)

        of_r, radial = lax.map(along_r, n)
        mass, stiffness = _matrices(mesh.axial, *mesh.axial.quadrature())

        def along_z(is_odd: Array) -> tuple[Array, Array]:
            return linear.diagonalised(mass, (mass + stiffness).at[0, 0].add(_HELD * is_odd))

        of_z, axial = lax.map(along_z, np.arange(mesh.waves.parities, dtype=n.dtype))
        # An eigenvector's mass and stiffness add up to one.
        of_r, of_z = of_r[None, :, :, None], of_z[:, None, None]
        return Eigenvectors(radial, axial, 1 / ((1 - of_r) * of_z + of_r * (1 - of_z)))


def law_of(mesh: CanMesh) -> Law:
    shield = mesh.shield
    if isinstance(shield, SaturatingShield):
        return partial(steel.susceptibility, shield.curve)
    chi = shield.mu - 1 if isinstance(shield, RealShield) else 0.0
    return lambda square: jnp.full_like(square, chi)


def _matrices(elements: Elements, x: Array, weights: Array) -> tuple[Array, Array]:
    """The weighted sums of the shape functions' products, and of their slopes'."""
    mass, stiffness = (table.T @ (weights[:, None] * table) for table in elements.values(x))
    return mass, stiffness
