"""How one block answers the potential φ on its outline, whatever its two permeabilities.

Inside a block, φ is the real part of an analytic function f of ζ = w + κe²w*. Here e is the easy
axis, and κ = (√μ⊥ − √μ∥)/(√μ⊥ + √μ∥). The flux through the outline is √(μ∥μ⊥) d(Im f).

Seen from outside, only φ and that flux matter. So the block acts as one with a harmonic
polarisation ∇u that lets the same flux through, and u = −Xφ with a matrix X on the nodes of its
outline. Equal permeabilities give X = μ − 1. No series in the anisotropy is cut short.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from halbax._magnet.base import Magnet
from halbax._numerics import linear
from halbax._numerics.elementary import Real
from halbax._numerics.plane import reciprocal
from halbax._physics.recoil import panels
from halbax.formulas.edge import ArcFlags


class Permeability(NamedTuple):
    """Relative, along the easy axis and across it. Isotropic magnets have None across.

    For a set of blocks, each may be an array with one value a block.
    """

    along: Real
    across: Real | None

    @classmethod
    def of(cls, magnet: Magnet) -> Self:
        assert magnet.mu_magnet is not None
        is_anisotropic = magnet.model.magnets == "anisotropic"
        return cls(magnet.mu_magnet, magnet.mu_transverse if is_anisotropic else None)

    @property
    def mean(self) -> Real:
        """The geometric mean."""
        return self.along if self.across is None else jnp.sqrt(self.along * self.across)

    def stretch(self, easy_axis: Array) -> Array:
        """κe² for easy axes of any length. A block with none is isotropic."""
        kappa = (self.mean - self.along) / (self.mean + self.along)
        return kappa * easy_axis * reciprocal(easy_axis.conj())


class Interior(NamedTuple):
    """What sets the field within anisotropic blocks, each along the first axis."""

    stretch: Array  # (N,)
    true: Array  # (N, S): √(μ∥μ⊥)·f at the nodes
    harmonic: Array  # (N, S): the analytic function of w whose real part is φ − u

    @classmethod
    def of(
        cls, mu: Permeability, easy_axis: Array, conjugation: Array, phi: Array, u: Array
    ) -> Self:
        """For blocks with these values (N, S) and their plain `conjugation`."""
        flux = 1j * (conjugation @ (phi - u)[..., None])[..., 0]
        return cls(
            mu.stretch(easy_axis), jnp.reshape(mu.mean, (-1, 1)) * phi + flux, phi - u + flux
        )

    def excess(self, z: Array, nodes: Array, per_edge: int, is_arc: ArcFlags) -> Array:
        """B* less that of the harmonic polarisation, at one point within one block."""
        true = panels.slope_inside(z, nodes, self.true, per_edge, is_arc, self.stretch)
        harmonic = panels.slope_inside(z, nodes, self.harmonic, per_edge, is_arc, None)
        return harmonic - true + (self.stretch * true).conj()


def susceptibilities(
    corners: Array, is_arc: ArcFlags, per_edge: int, mu: Permeability, easy_axes: Array
) -> tuple[Array, Array]:
    """X (T, S, S) of one block for each of T `easy_axes`, and its unstretched conjugation."""
    stretches = jnp.concatenate([jnp.zeros(1, easy_axes.dtype), mu.stretch(easy_axes)])
    matrices = jax.vmap(lambda x: _conjugation(corners, is_arc, per_edge, x))(stretches)
    plain, unit = matrices[0], jnp.eye(matrices.shape[-1], dtype=matrices.dtype)
    # Conjugating twice changes the sign. Using that leaves the panels' error on the difference.
    return (mu.mean - 1) * unit[None] - mu.mean * plain @ (matrices[1:] - plain[None]), plain


def _conjugation(corners: Array, is_arc: ArcFlags, per_edge: int, stretch: Array) -> Array:
    """The matrix (S, S) from Re f to Im f, up to a constant: f is its own Cauchy integral."""
    nodes, z = panels.place(corners, per_edge, is_arc), panels.samples(corners, per_edge, is_arc)
    weights = panels.cauchy_weights(z, nodes, panels.arc_flags(is_arc, per_edge), stretch)
    real = -panels.assemble(tuple(panels.fit(weight.imag) for weight in weights)).T
    imaginary = panels.assemble(tuple(panels.fit(weight.real) for weight in weights)).T
    # Adding the mean fixes the constant.
    system = jnp.eye(nodes.size, dtype=real.dtype) - real + 0.5 / nodes.size
    return linear.solve(system, imaginary)
