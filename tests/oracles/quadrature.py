"""The defining integrals by quadrature, with no closed form and no selection rule.

`Ring` sums line dipoles at Gauss points, block by block. `block_integrals` uses mpmath, where
doubles would not do. Nothing here imports halbax.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import mpmath as mp
import numpy as np

DIGITS = 30


@dataclass(frozen=True)
class Ring:
    """Line dipoles in a shield. The axes of `z` and `dipoles` are the block and the point."""

    z: np.ndarray
    dipoles: np.ndarray  # remanence times area
    r_ref: float
    R: float | None
    thickness: float | None
    mu_shield: float | None
    shield_centre: complex = 0j

    def direct(self, orders):
        return _moments(self.dipoles / self.z**2, self.r_ref / self.z, orders)

    def image(self, orders):
        if self.R is None:
            return np.zeros(orders, complex)
        if self.shield_centre == 0:
            return self._image_about_shield(orders)
        circle = np.exp(2j * np.pi * np.arange(256) / 256) - self.shield_centre / self.r_ref
        field = np.polynomial.polynomial.polyval(circle, self._image_about_shield(orders + 40))
        return np.fft.fft(field)[:orders] / circle.size

    def total(self, orders):
        return self.direct(orders) + self.image(orders)

    def misbuilt(self, factors=1, shifts=0, shield_shift=0):
        """With each block's remanence times a complex factor, and with blocks and shield moved."""
        return replace(
            self,
            z=self.z + np.reshape(shifts, (-1, 1)),
            dipoles=self.dipoles * np.reshape(factors, (-1, 1)),
            shield_centre=shield_shift,
        )

    def _image_about_shield(self, orders):
        ratio = self.r_ref * (self.z - self.shield_centre).conj() / self.R**2
        ideal = _moments(self.dipoles.conj() / self.R**2, ratio, orders)
        if self.thickness is None:
            return ideal
        p = (self.mu_shield - 1) / (self.mu_shield + 1)
        x = (self.R / (self.R + self.thickness)) ** (2 * np.arange(1, orders + 1))
        return ideal * p * (1 - x) / (1 - p**2 * x)


def ring(shape, r_i, r_o, M, k, Br=1.0, psi=0.0, fill=1.0, *, points=40, r_ref=None, **shield):
    """Takes the arguments of a design; its `sigma_*` are ignored."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    u, v = (grid.ravel() for grid in np.meshgrid(nodes, nodes))
    half, alpha = (r_o - r_i) / 2, fill * np.pi / M
    r, area = r_i + half * (1 + u), half * np.outer(weights, weights).ravel()
    azimuth = 2 * np.pi * np.arange(int(M))[:, None] / M
    easy_axis = np.exp(1j * (psi + k * azimuth))
    z, width = {
        "trapezoid": (r * (1 + 1j * v * np.tan(alpha)), r * np.tan(alpha)),
        "arc": (r * np.exp(1j * v * alpha), r * alpha),
        "cube": (r + 1j * v * half, half),
        "rotated_cube": (r_i + half + half * (u + 1j * v) * easy_axis / np.exp(1j * azimuth), half),
    }[shape]
    wall = (shield.get(name) for name in ("R", "thickness", "mu_shield"))
    return Ring(z * np.exp(1j * azimuth), Br * easy_axis * area * width, r_ref or r_i / 2, *wall)


def _moments(first, ratio, orders):
    """(m+1)/2π · Σ first·ratio^m."""
    sums = []
    for m in range(orders):
        sums.append((m + 1) / (2 * np.pi) * first.sum())
        first = first * ratio
    return np.array(sums)


def block_integrals(shape, m, r_i, r_o, R, r_ref, alpha=0):
    """The paper's I_m and J_m times r_ref^m, for the block on the x axis, to `DIGITS` digits.

    By Stokes, ∫ f(z) dA = ∮ z*·f(z) dz / 2i. The upper half of the outline gives half of that.
    """
    # Along the inner face, the integrand cancels down to its size at the corner.
    slope = {"trapezoid": np.tan(float(alpha)), "cube": float((r_o - r_i) / (2 * r_i)), "arc": 0}
    with mp.workdps(DIGITS + int(m * np.log10(np.hypot(1, slope[shape])))):
        r_i, r_o, R, r_ref = (mp.mpf(length) / r_o for length in (r_i, r_o, R, r_ref))
        paths = _upper_outline(shape, r_i, r_o, mp.mpf(alpha))

        def integral(power, radius):
            def integrand(t):
                return sum((z.conjugate() * (z / radius) ** power * dz).imag for z, dz in paths(t))

            return mp.quad(integrand, [0, 1], method="gauss-legendre")

        outermost = max(abs(z) for z, _ in paths(mp.mpf(0)))
        direct = integral(-m - 2, r_i) * (r_ref / r_i) ** m / r_i**2
        return direct, integral(m, outermost) * (r_ref * outermost / R**2) ** m / R**2


def _upper_outline(shape, r_i, r_o, alpha):
    """A function of t from 0 to 1 that gives z and dz/dt on the outer, upper and inner edge."""
    if shape == "arc":

        def arcs(t):
            outer, inner = r_o * mp.expj(alpha * t), r_i * mp.expj(alpha * t)
            side = (r_i - r_o) * mp.expj(alpha)
            upper = r_o * mp.expj(alpha) + t * side
            return (outer, 1j * alpha * outer), (upper, side), (inner, -1j * alpha * inner)

        return arcs
    heights = [(r_o - r_i) / 2 if shape == "cube" else r * mp.tan(alpha) for r in (r_o, r_i)]
    corners = [mp.mpc(r_o), mp.mpc(r_o, heights[0]), mp.mpc(r_i, heights[1]), mp.mpc(r_i)]
    return lambda t: [(start + t * (end - start), end - start) for start, end in pairwise(corners)]
