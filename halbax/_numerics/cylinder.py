"""Harmonic functions within a cylinder, from their values on its surface, in NumPy.

Each Fourier mode e^(inθ + iqz) of the surface goes inward as I_n(qr). A few thousand samples then
give the functions at millions of points, or their Taylor series about the axis.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.typing import NDArray
from scipy import fft, special

from halbax._numerics import chebyshev

Floats = NDArray[np.float64]

TAIL = 1e-7  # the first mode that the samples miss, over the size of the functions
_DECAY = 6.0  # radii, over which what the surface holds fades along z to 5e-7
_TAPER = 10  # planes on each side of the middle of the fall to zero
_NODES = 8  # of Chebyshev, each way in a panel
_STRIDES = (48, 24, 16, 12, 8, 6, 4, 3, 2)  # the planes that a panel may span
_NEGLIGIBLE = 1e-2 * TAIL
_POINTS_AT_ONCE = 1024


class Cylinder(NamedTuple):
    """Circles of `turns` samples in equally spaced planes. No source is within `clear`."""

    clear: float
    radius: float
    turns: int
    ends: tuple[float, float]  # the least and the largest z that it serves
    step: float
    planes: int

    @classmethod
    def over(cls, low: float, high: float, clear: float, turns: int) -> Self:
        """The widest one that so many `turns` resolve, for points from z = `low` to `high`."""
        radius = clear * TAIL ** (2 / turns)
        step = math.pi * (clear - radius) / -math.log(TAIL)
        least = (high - low + 2 * _DECAY * radius) / step + 3 * _TAPER
        planes = _STRIDES[0] * math.ceil(least / _STRIDES[0])
        return cls(clear, radius, turns, (low, high), step, planes)

    @property
    def first(self) -> float:
        """The z of the first plane."""
        return (sum(self.ends) - self.step * (self.planes - 1)) / 2

    @property
    def points(self) -> Floats:
        """(planes, turns, 3)."""
        return self.circles(self.radius, self.first + self.step * np.arange(self.planes))

    def circles(self, radius: float, z: Floats) -> Floats:
        """Points (Z, turns, 3) around the axis, from +x on."""
        w = radius * np.exp(2j * np.pi * np.arange(self.turns) / self.turns)
        return np.stack(np.broadcast_arrays(w.real, w.imag, z[:, None]), axis=-1)


class Series:
    """C real functions, from their `values` (planes, turns, C) at the cylinder's `points`."""

    def __init__(self, cylinder: Cylinder, values: Floats) -> None:
        self._cylinder, count = cylinder, cylinder.planes
        # The transform takes the samples as periodic, so they must fall smoothly to zero.
        from_end = np.minimum(np.arange(count), np.arange(count)[::-1])
        window = special.erfc((_TAPER - from_end) / (_TAPER / 4)) / 2
        around = fft.rfft(values * window[:, None, None], axis=1, norm="forward")[:, :-1]
        around[:, 1:] *= 2
        self._sizes = abs(around).max(axis=0)  # (n, C)
        self._modes = fft.fft(around, axis=0, norm="forward")  # (q, n, C)
        self._q = 2 * np.pi * fft.fftfreq(count, cylinder.step)

    def integrals(self, borders: Floats) -> Any:
        """The a_n (Z − 1, n, C) of Re Σ a_n ((x + iy) / radius)^n, summed between the `borders`.

        They are the limit on the axis, without the higher powers of r that go with each order.
        """
        q, z = self._q[None], borders[:, None] - self._cylinder.first
        widths, middles = np.diff(z, axis=0), (z[1:] + z[:-1]) / 2
        waves = widths * np.sinc(q * widths / (2 * np.pi)) * np.exp(1j * q * middles)
        return np.tensordot(waves, self._modes * self._inward(np.zeros(1))[0][..., None], 1)

    def at(self, points: Floats) -> Floats:
        """(P, C) at `points` (P, 3) within the cylinder, by panels of Chebyshev's series."""
        c, found = self._cylinder, np.empty((len(points), self._modes.shape[2]))
        squares = points[:, 0] ** 2 + points[:, 1] ** 2
        for inner, outer, stride in self._shells():
            chosen = np.flatnonzero((squares >= inner**2) & (squares < outer**2))
            if not chosen.size:
                continue
            panel, along = np.divmod((points[chosen, 2] - c.first) / (stride * c.step), 1)
            order = np.argsort(panel.astype(np.min_scalar_type(c.planes)), kind="stable")
            chosen, along = chosen[order], along[order]
            used, starts = np.unique(panel[order].astype(int), return_index=True)
            is_kept, tables = self._tables(inner, outer, stride, used)
            outward = (squares[chosen] - inner**2) / (outer**2 - inner**2)
            w = (points[chosen, 0] + 1j * points[chosen, 1]) / c.radius
            orders, values = list(map(np.flatnonzero, is_kept)), []
            places = 2 * np.stack([outward, along]) - 1
            ends = itertools.pairwise([*starts, len(chosen)])
            for table, (start, end) in zip(tables, ends, strict=True):
                for first in range(start, end, _POINTS_AT_ONCE):
                    run = slice(first, min(first + _POINTS_AT_ONCE, end))
                    values.append(_in_panel(table, orders, places[:, run], w[run]))
            found[chosen] = np.concatenate(values, axis=1).T
        return found

    def _shells(self) -> Iterator[tuple[float, float, int]]:
        """Panels are half as wide and as long as they are far from the sources."""
        c = self._cylinder
        outer = c.radius * (1 + 1e-12)
        while outer > 0:
            width = (c.clear - outer) / 2
            inner = outer - width if outer > 1.3 * width else 0.0
            yield inner, outer, next(x for x in _STRIDES if x * c.step <= 1.2 * width)
            outer = inner

    def _tables(self, inner: float, outer: float, stride: int, used: Any) -> tuple[Any, Floats]:
        """The terms (C, n) that matter in a shell, and their (panels, nodes², 2·terms) series."""
        c, q = self._cylinder, self._q
        sizes = self._sizes.T * (outer / c.radius) ** np.arange(len(self._sizes))
        functions, orders = np.nonzero(is_kept := sizes >= _NEGLIGIBLE * self._sizes.max())
        shares, fitting = (chebyshev.nodes(_NODES) + 1) / 2, chebyshev.fitting_matrix(_NODES)
        radial = np.tensordot(fitting, self._inward(inner**2 + shares * (outer**2 - inner**2)), 1)
        axial = fitting @ np.exp(1j * np.outer(shares * stride * c.step, q))
        # Modes whose q differ by a wave a panel look alike from panel to panel.
        axial = axial.reshape(_NODES, stride, -1).transpose(2, 0, 1)
        modes = self._modes[:, orders, functions]
        tables = np.empty((len(used), _NODES, _NODES, len(orders)), complex)
        for degree, factors in enumerate(radial[:, :, orders]):
            alike = (modes * factors).reshape(stride, len(axial), -1).transpose(1, 0, 2)
            tables[:, degree] = fft.ifft(axial @ alike, axis=0, norm="forward")[used]
        return is_kept, tables.view(float).reshape(len(used), _NODES**2, -1)

    def _inward(self, squares: Floats) -> Floats:
        """I_n(qr) / r^n over its value on the surface, (r, q, n), given r²."""
        orders, count = len(self._sizes), len(self._q)
        q = abs(self._q[: count // 2 + 1])
        x2 = np.append(squares, self._cylinder.radius**2)[:, None] * q**2
        x, top = np.sqrt(x2), orders + 40
        factors, ratio = [], 1 / (top + np.sqrt(top**2 + x2))
        for n in range(top - 1, 0, -1):  # I_n / (x·I_(n−1)), which is stable downward
            ratio = 1 / (2 * n + x2 * ratio)
            factors.append(ratio[:-1] / ratio[-1])
        first = special.i0e(x[:-1]) / special.i0e(x[-1]) * np.exp(x[:-1] - x[-1])
        table = np.cumprod([first, *factors[:-orders:-1]], axis=0)
        return np.moveaxis(table, 0, -1)[:, np.minimum(np.arange(count), count - np.arange(count))]


def _in_panel(table: Floats, orders: list[Any], places: Floats, w: Any) -> Floats:
    """(C, P), given the orders of each function and the `places` (2, P) on [−1, 1]."""
    radial, axial = chebvander(places, _NODES - 1).transpose(0, 2, 1)
    terms = ((radial[:, None] * axial).reshape(_NODES**2, -1).T @ table).view(complex)
    powers = np.ones((1 + max(n.max(initial=0) for n in orders), len(w)), complex)
    done, base = 1, w
    while done < len(powers):
        more = min(done, len(powers) - done)
        np.multiply(powers[:more], base, out=powers[done : done + more])
        done, base = 2 * done, base * base
    parts = np.split(terms, np.cumsum([len(n) for n in orders[:-1]], dtype=int), axis=1)
    return np.array(
        [np.einsum("pk,kp->p", x, powers[n]).real for x, n in zip(parts, orders, strict=True)]
    )
