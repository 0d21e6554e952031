"""Points of the plane as complex numbers, in forms that vectorise."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from halbax._numerics.elementary import materialised
from halbax._numerics.ranks import lifted

ON_EDGE = 4  # sidesteps within which a point is on a corner or an edge

_POWER_BITS = 15


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Split:
    """A complex array as two real ones. On a CPU, XLA vectorises only real arithmetic."""

    real: Array
    imag: Array

    @classmethod
    def of(cls, z: "Split | Array") -> "Split":
        return z if isinstance(z, Split) else cls(materialised(z.real), materialised(z.imag))

    def __iter__(self) -> Iterator[Array]:
        return iter((self.real, self.imag))

    def conj(self) -> "Split":
        return Split(self.real, -self.imag)

    def __add__(self, other: "Split") -> "Split":
        return Split(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Split | Array | float") -> "Split":
        if isinstance(other, float):
            return Split(self.real - other, self.imag)
        other = Split.of(other)
        return Split(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: "Split | Array") -> "Split":
        other = Split.of(other)
        return Split(
            self.real * other.real - self.imag * other.imag,
            self.real * other.imag + self.imag * other.real,
        )


_Complex = TypeVar("_Complex", Array, Split)


def norm(z: Array | Split) -> Array:
    """|z|^2."""
    return z.real**2 + z.imag**2


def sidestep(dtype: DTypeLike) -> float:
    """How far points move off faces, relative to their coordinates."""
    info = jnp.finfo(dtype)
    return (512 if info.bits == 64 else 8) * float(info.eps)


def reciprocal(z: Array) -> Array:
    """1/z, and 0 at z = 0, so that an edge of no length adds nothing."""
    return z.conj() * (1 / jnp.where(z == 0, 1, norm(z)))


def stretched(z: _Complex, stretch: Array | None) -> _Complex:
    """z + stretch·z*, which turns circles into ellipses; z itself for None."""
    return z if stretch is None else z + z.conj() * stretch


def whole_power(z: Array, n: Array) -> Array:
    """z^n for whole n below 2^15, by squaring: unlike exp(n log z), it is smooth through z = 0."""
    z, bits = lifted(z, n), jnp.round(n).astype(jnp.int32)

    def square(state: tuple[Array, Array], bit: Array) -> tuple[tuple[Array, Array], None]:
        result, z = state
        return (jnp.where((bits >> bit) & 1, result * z, result), z * z), None

    # LLVM's vectoriser can take a time that is exponential in the length of an unrolled chain.
    start = jnp.ones(jnp.broadcast_shapes(z.shape, bits.shape), z.dtype), z
    return jax.lax.scan(square, start, jnp.arange(_POWER_BITS, dtype=bits.dtype), unroll=3)[0][0]
