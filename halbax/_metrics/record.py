"""The record of a metric: all that studies, engines and plots know of it."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

from jax import Array

from halbax import _units as units
from halbax._errors import Caution
from halbax._magnet.base import Magnet
from halbax._magnet.plausible import Usual
from halbax._magnet.values import has
from halbax._numerics.elementary import Real
from halbax._physics.parts import ring_alone
from halbax._physics.solved import Solved

Part = Literal["normal", "skew"]
Source = Literal[
    "harmonics",  # of the magnet in its shield; with a length, integrated along z
    "direct",  # the same with no shield
    "centre",  # the main order at z = 0
    "sphere",  # abs(B) on the sphere r_ref
    "stray",  # B at r_stray
    "wall",  # the flux in the shield's wall
    "corners",  # the places of the blocks, with no field
    "ring",  # one ring's part in the harmonics, or in the main order at its middle
    "blocks",  # anything else of the solve, such as H within the blocks
]


class Scaling(NamedTuple):
    """The similarity law of a metric of one ring, with which a scan can tabulate it."""

    follows_Br: bool = False  # in proportion; or else it does not depend on Br
    length_power: Callable[[Real], Real] | None = None  # of the ring's size, as a function of k
    trend: Literal["gap"] | None = None  # it is nearly a power of R over the corners' radius


@dataclass(frozen=True)
class Metric:
    """A number that describes a magnet. Every default is safe, and at worst slow.

    It comes either from `read`, of the solved model of one magnet, or from `of_dimensions`, which
    is elementwise over an array of magnets. `reads` lists what it takes from either, and is empty
    if no error of assembly changes it.
    """

    kind: units.Kind | Callable[[Magnet], units.Kind]  # or that for a magnet, or an array of them
    reads: tuple[Source, ...]
    read: Callable[[Any], Array] | None = None
    of_dimensions: Callable[[Magnet], Real] | None = None

    # Which magnets have it.
    needs: tuple[str, ...] = ()  # parameters, of which the magnet must have one
    refusal: Callable[[Magnet], str | None] = lambda _: None  # why else a magnet may lack it
    is_of_rings: bool = False  # each ring of a stack has its own too, as "ring2.name"

    # What it costs.
    is_cheap: bool = False  # part of every row, and of `metrics(design)`
    designs_at_once: int | None = None  # a bound on memory, for metrics with large intermediates
    finite_at_once: int | None = None  # the same, with a length
    too_large: Callable[[Magnet], Caution | None] = lambda _: None  # why one magnet is refused

    # What kind of function it is.
    is_error: bool = False  # zero at best
    is_better_high: bool = False
    can_vanish: bool = False  # it reaches or passes zero in ordinary designs
    can_cancel: bool = False  # it is NaN where the main order cancels, though the solve stands
    is_peak: bool = False  # the largest of some samples, with a kink where the peak moves
    samples: Callable[[Any], Array] | None = None  # the array whose peak to peak it is
    components: Callable[[Any], Array] | None = None  # the array whose root sum of squares it is
    terms: Callable[[Any], Array] | None = None  # the array whose largest size it is
    order: int = 0  # the n of one harmonic
    part: Part | None = None  # of that harmonic; None for its size

    # What opens the fast scans to it, for one ring that is not `aligned`. The first two hold for an
    # endless ring in a linear wall. A wall that saturates voids `scaling.follows_Br`.
    slope_in_R: Literal[-1, 0, 1] | None = None  # its sign, for rigid rings; None if not monotonic
    bounds: Callable[[Any], tuple[Array, Array]] | None = None  # over the run of a `RingBounds`
    scaling: Scaling | None = None

    # What the user is told.
    usual: Usual | Callable[[Magnet], Usual] = Usual(-math.inf, math.inf)  # noqa: RUF009
    why_zero: Callable[[Magnet], str | None] = lambda _: None  # whatever the numbers; and a fix
    cautions: Callable[[Magnet, Any], Iterable[Caution]] = lambda magnet, value: ()
    is_watched: Callable[[Magnet], bool] = lambda _: False  # for its cautions, in any goal

    def of(self, solved: Solved) -> Array:
        assert self.read is not None
        return self.read(solved)

    def of_ring(self, number: int) -> Self:
        """The same of one ring's part in the solved magnet, with its mirror image."""

        def alone(declared: Any) -> Any:
            if not callable(declared):
                return declared
            return lambda m: declared(ring_alone(m, number - 1) if _has_ring(m, number) else m)

        def in_place(read: Any) -> Any:
            return read and (lambda solved: read(solved.ring(number - 1)))

        return replace(
            self,
            **{x: alone(getattr(self, x)) for x in ("kind", "of_dimensions", "refusal", "usual")},
            **{x: in_place(getattr(self, x)) for x in ("read", "components", "terms")},
            reads=("ring",) if self.read else (),
            is_of_rings=False,
            is_cheap=False,
            can_cancel=False,
            slope_in_R=None,
            bounds=None,
            scaling=None,
            cautions=lambda magnet, value: (),
        )

    def if_there_is_ring(self, number: int) -> Self:
        """The same, but refused for a magnet without that ring."""

        def refusal(magnet: Magnet) -> str | None:
            if _has_ring(magnet, number):
                return self.refusal(magnet)
            if count := sum(map(bool, magnet.prefixes)):
                return f"names a ring that does not exist: the magnet has {count}, counted from 1"
            return "needs [[ring]] tables, and this magnet has none. Name a figure of the whole"

        return replace(self, refusal=refusal)

    @property
    def is_norm(self) -> bool:
        """Whether it is a root sum of squares, and so has a kink at a null."""
        return self.components is not None

    @property
    def is_relative(self) -> bool:
        """Whether it is a share of the main field, so that scaling all blocks alike leaves it."""
        return self.kind in (units.ERROR, units.PPM)

    def applies_to(self, magnet: Magnet) -> bool:
        return self.has_parameters(magnet) and self.refusal(magnet) is None

    def has_parameters(self, magnet: Magnet) -> bool:
        return not self.needs or any(has(magnet, name) for name in self.needs)


def _has_ring(magnet: Magnet, number: int) -> bool:
    return f"ring{number}." in magnet.prefixes
