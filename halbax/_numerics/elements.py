"""Finite elements of high order on a line, whose borders may be traced."""

import functools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import legendre, polynomial

from halbax._numerics.elementary import Real, materialised
from halbax._numerics.quadrature import Table, gauss


class Patch(NamedTuple):
    """The shape functions that are not zero at some points: all (P, slots)."""

    which: Array
    value: Array
    slope: Array


class Elements:
    """Continuous polynomials of these `degrees` between ascending `borders`.

    The shape functions run along the line: a hat at each border, and between two hats the
    integrals of Legendre's polynomials. Beyond the last border, they keep their value there.
    """

    def __init__(self, borders: Array, degrees: tuple[int, ...]) -> None:
        self.borders, self.degrees = borders, degrees
        self.hats = np.append(0, np.cumsum(degrees))  # the index of each border's
        self.size = int(self.hats[-1]) + 1
        self._shapes = _shapes(degrees).astype(borders.dtype)
        self._index = np.minimum(self.hats[:-1, None] + np.arange(max(degrees) + 1), self.size - 1)

    def patch(self, x: Array) -> Patch:
        element, local = self._located(x)
        half, powers = (jnp.diff(self.borders) / 2)[element], self._powers(local)
        value, slope = jnp.einsum("pdks,pk->dps", jnp.asarray(self._shapes[:, :2])[element], powers)
        return Patch(jnp.asarray(self._index)[element], value, slope / half[:, None])

    def values(self, x: Array) -> tuple[Array, Array]:
        """Of every shape function, and its slope: (P, size) each."""
        index, *parts = self.patch(x)
        places = index[..., None] == np.arange(self.size)[None, None]
        value, slope = (jnp.where(places, part[..., None], 0).sum(axis=1) for part in parts)
        return value, slope

    def monomials(self, x: Array) -> Array:
        """(P, elements × powers): the powers of x in its own element, and zero in the others."""
        element, local = self._located(x)
        powers = materialised(self._powers(materialised(local))[:, :-1])
        is_own = element[:, None] == np.arange(len(self.degrees))[None]
        return jnp.where(is_own[..., None], powers[:, None], 0).reshape(len(x), -1)

    @property
    def as_monomials(self) -> Table:
        """(elements × powers, size): the shape functions over `monomials`."""
        places = (self._index[..., None] == np.arange(self.size)).astype(self._shapes.dtype)
        return (self._shapes[:, 0, :-1] @ places).reshape(-1, self.size)

    def up_to(self, size: int) -> "Elements":
        """The first elements, which have so many shape functions."""
        count = self.hats.tolist().index(size - 1)
        return Elements(self.borders[: count + 1], self.degrees[:count])

    def integrals(self, x: Array) -> Array:
        """Of every shape function from the first border to x, (P, size)."""
        half = jnp.diff(self.borders)[None] / 2
        local = (x[:, None] - self.borders[None, :-1]) / half - 1
        powers = self._powers(jnp.where(local < -1, -1, jnp.where(local >= 1, 1, local)))
        places = (self._index[..., None] == np.arange(self.size)).astype(x.dtype)
        return jnp.tensordot(powers * half[..., None], self._shapes[:, 2] @ places)

    def taylor_at_start(self) -> Table:
        """The power series (degree + 1, size) of every shape function, over the first element."""
        degree = self.degrees[0]
        local = [
            [math.comb(j, k) * (-1) ** (j - k) * 2**k for j in range(degree + 1)]
            for k in range(degree + 1)
        ]
        series = (
            np.array(local, self.borders.dtype) @ self._shapes[0, 0, : degree + 1, : degree + 1]
        )
        return np.pad(series, [(0, 0), (0, self.size - degree - 1)])

    def quadrature(self, run: range | None = None) -> tuple[Array, Array]:
        """Gauss's nodes and weights over a run of elements, one more in each than its degree."""
        run = run or range(len(self.degrees))
        rules = [gauss(self.degrees[element] + 1) for element in run]
        element = np.repeat(run, [len(nodes) for nodes, _ in rules])
        nodes, weights = np.concatenate(rules, axis=1).astype(self.borders.dtype)
        widths = jnp.diff(self.borders)[element]
        return self.borders[element] + widths * nodes, widths * weights

    def _located(self, x: Array) -> tuple[Array, Array]:
        """The element of each point, and its place there from −1 to 1."""
        x = jnp.where(x > self.borders[-1], self.borders[-1], x)
        element = (x[:, None] >= self.borders[None, 1:-1]).sum(axis=1)
        return element, (x - self.borders[element]) / (jnp.diff(self.borders) / 2)[element] - 1

    def _powers(self, x: Array) -> Array:
        return jnp.stack([lax.integer_pow(x, k) for k in range(self._shapes.shape[2])], axis=-1)


def graded(length: Real, scale: Real, count: int, dtype: jnp.dtype) -> Array:
    """The `count` borders after 0 up to `length`, at equal steps of ln(x + `scale`)."""
    shares = np.arange(1, count + 1, dtype=dtype) / count
    return scale * jnp.expm1(shares * jnp.log1p(length / scale))


@functools.cache
def _shapes(degrees: tuple[int, ...]) -> Table:
    """The power series on [−1, 1] of each shape function, its slope and its integral from −1."""
    slots = max(degrees) + 1
    table = np.zeros((len(degrees), 3, slots + 1, slots))
    for element, degree in enumerate(degrees):
        bubbles = (legendre.legint(row, lbnd=-1) for row in np.eye(degree)[1:])
        falling, rising = np.array([[0.5, -0.5], [0.5, 0.5]])
        for slot, shape in enumerate([falling, *map(legendre.leg2poly, bubbles), rising]):
            forms = shape, polynomial.polyder(shape), polynomial.polyint(shape, lbnd=-1)
            for form, series in enumerate(forms):
                table[element, form, : len(series), slot] = series
    return table
