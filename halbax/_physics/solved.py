"""The interface of every model: what metrics, fields and engines may ask of one magnet."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from halbax._magnet.base import Magnet, shield_of
from halbax._magnet.shield import Shield
from halbax._magnet.values import is_finite
from halbax._numerics.elementary import Real, norm, power
from halbax._physics.convention import Alignment, Convention
from halbax._physics.discretisation import Discretisation, Reach
from halbax._physics.parts import RingPart, part_of

UNITS = 1e4  # units in the main field

Family = Literal["direct", "image", "total"]
Known = Mapping[str, Any]

# Whatever a metric reads of the field, in the words of its `reads`.
ALL_OF_THE_FIELD = ("harmonics", "direct", "centre", "sphere", "stray", "wall", "blocks", "ring")

_CANCELLED = 1e-5  # of what the blocks would give if all added up
_LEAST_SEQUENCE = 48


class Stage(NamedTuple):
    """An attribute of a model that one program works out for all later ones. It is a pytree."""

    label: str  # for a user who waits
    after: tuple[str, ...]  # the stages that it is worked out from
    serves: tuple[str, ...]  # it is handed to whatever reads one of these
    is_solve: bool = False  # it needs only `Discretisation.of_solve`
    is_of_shield: bool = True  # it depends on the shield's values
    check: Callable[[Any], None] = lambda _: None  # raises if its concrete value is no result


class Expansion(ABC):
    """The multipoles of one magnet with scalar values. Nothing is worked out until it is asked for.

    A model gives `coefficients` and `orders`. It may override the rest with faster forms.
    `known` holds the values of any of its `stages`. They only save work, and change no result.
    """

    stages: ClassVar[Mapping[str, Stage]] = {}
    # Bounds on memory: how many rings, and how many ring and shield pairs, share one `vmap`.
    rings_at_once: ClassVar[int | None] = None
    designs_at_once: ClassVar[int | None] = None
    shared_along: ClassVar[frozenset[str]] = frozenset()  # the parameters that leave `shared` alone

    def __init__(self, discretisation: Discretisation, known: Known | None = None) -> None:
        self.discretisation, self.known = discretisation, known or {}
        vars(self).update(self.known)

    @abstractmethod
    def coefficients(self, m: Array) -> tuple[Array, Array]:
        """The direct and the image c_m at r_ref, complex, for a 1D array of whole orders m."""

    @abstractmethod
    def orders(self) -> Array:
        """The distinct orders, in 1D, that the errors need to converge. −1 marks a spare slot."""

    @property
    @abstractmethod
    def main_order(self) -> Real: ...

    def total(self, m: Array) -> Array:
        return jnp.add(*self.coefficients(m))

    @cached_property
    def main_field(self) -> Array:
        """abs(total) of the main order."""
        return jnp.abs(self.total(jnp.reshape(self.main_order, 1)))[0]

    @cached_property
    def terms(self) -> tuple[Array, Array, Array]:
        """`orders`, with their direct and image coefficients."""
        m = self.orders()
        return m, *self.coefficients(jnp.maximum(m, 0))

    def family(self, family: Family) -> tuple[Array, Array]:
        """`orders`, and a family's coefficients there."""
        m, direct, image = self.terms
        return m, {"direct": direct, "image": image, "total": direct + image}[family]

    def error_terms(self, family: Family) -> Array:
        """Those coefficients in units, with zero for the main order."""
        return self._unwanted(family) * (UNITS / self.main_field)

    def error(self, family: Family) -> Array:
        """The root sum of squares of `error_terms`."""
        return UNITS * norm(self._unwanted(family)) / self.main_field

    def shared(self) -> Known:
        """Costly attributes, which an array of magnets works out once for all that share them."""
        return {}

    def stage(self, name: str) -> Any:
        return getattr(self, name)

    def _unwanted(self, family: Family) -> Array:
        m, terms = self.family(family)
        return jnp.where((m >= 0) & (m != self.main_order), terms, 0)


class Solved(Expansion):
    """A magnet as it stands, in tesla. With a length, its multipoles are integrated, in T·m.

    In a shield that is off centre, orders must be asked for as 0, 1, 2, ...
    """

    has_exact_zeros = False  # the orders that cancel are zero, and not only near it
    middle: Real = 0.0  # the z of `central_field`

    def __init__(
        self, magnet: Magnet, discretisation: Discretisation, known: Known | None = None
    ) -> None:
        super().__init__(discretisation, known)
        self.magnet = magnet

    @cached_property
    def shield(self) -> Shield | None:
        return shield_of(self.magnet)

    @cached_property
    def r_ref(self) -> Array:
        return jnp.asarray(self.magnet.r_ref)

    @cached_property
    def convention(self) -> Convention:
        return Convention.of(self.magnet)

    @cached_property
    def alignment(self) -> Alignment:
        return self.convention.alignment(self.lowest_total(self.sequence_length), self.main_order)

    @cached_property
    def one_unless_cancelled(self) -> Real:
        """A factor for what is taken against the main order: NaN if that is only rounding."""
        magnet, n = self.magnet, self.main_order + 1
        if magnet.single_ring:
            return 1.0
        # As lines of dipoles at the outermost radius, the blocks give less than they really would.
        amount = magnet.summed_area("Br", *["length"] * is_finite(magnet))
        falloff = power(self.r_ref / magnet.corner_radius, n + 1) / self.r_ref**2
        added_up = amount * n * falloff / (2 * jnp.pi)
        return jnp.where(
            self.main_field < _CANCELLED * added_up, jnp.nan, jnp.ones_like(self.r_ref)
        )

    @property
    def sequence_length(self) -> int:
        """How many of the `lowest` orders hold all that feeds down."""
        return max(len(self.orders()), _LEAST_SEQUENCE)

    def largest(self, terms: Array) -> Array:
        """The largest size among complex terms."""
        return norm(terms[:, None]).max()

    def kept(self, is_kept: Array) -> Known:
        """The attributes with which this model gives the field of only some blocks (N,).

        They keep the polarisation that they have in the whole, and bring what they induce in the
        shield. So the parts of a magnet add up to it.
        """
        raise NotImplementedError

    def part(self, ring: RingPart) -> Self:
        """One ring's part in this magnet. Its errors are against its own main order."""
        own = {
            "main_order": jnp.asarray(ring.main_order, self.r_ref.dtype),
            "convention": self.convention.of_one_ring,
            "one_unless_cancelled": 1.0,
            "middle": ring.z,
        }
        return type(self)(self.magnet, self.discretisation, {**self.kept(ring.is_kept), **own})

    def ring(self, index: int) -> "Solved":
        """The `part` of a stack's ring, counted from 0, with its mirror image."""
        return self.part(part_of(self.magnet, self.discretisation.counts, index))

    def lowest(self, count: int) -> Array:
        """The orders 0 … count − 1."""
        return jnp.arange(count, dtype=self.r_ref.dtype)

    def lowest_coefficients(self, count: int) -> tuple[Array, Array]:
        return self.coefficients(self.lowest(count))

    def lowest_total(self, count: int) -> Array:
        return self.total(self.lowest(count))

    def harmonic(self, n: int) -> Array:
        """b_n + i·a_n in units, with the shape (1,)."""
        return self.lowest_total(n)[-1:] * (1j * UNITS / self.main_field)

    @cached_property
    def central_field(self) -> Array:
        """The size of the main order at r_ref and z = 0, in T."""
        return self.main_field

    def as_strength(self, at_r_ref: Real) -> Array:
        return at_r_ref * power(self.r_ref, -self.main_order)

    @abstractmethod
    def field(self, points: Array, reach: Reach | None = None) -> Array:
        """B at `points`: both (P, 2), or with a length, (P, 3) and a `reach` that covers them.

        It is NaN on the edges of blocks. Points that are not finite give NaN, at little cost.
        """

    @abstractmethod
    def wall_flux(self) -> Array:
        """The largest mean B through the wall's cross-section, in T."""

    @abstractmethod
    def stray_field(self) -> Array:
        """The largest abs(B) at r_stray from the shield's axis, in T."""

    @abstractmethod
    def random_error(self) -> Array:
        """The rms that errors of assembly add over the orders that are errors, in units."""

    @abstractmethod
    def demagnetised_share(self) -> Array:
        """The share of the magnet in which H along the easy axis is below −Hcj."""
