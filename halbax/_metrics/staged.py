"""One magnet, worked out by a few programs that every question shares.

Each stage of its model is a program, and so is each reading of the stages. All take the magnet in
one canonical form, at sizes that come in wide steps. So a changed value compiles nothing, and a
new question compiles only its own reading. Under `jax.grad`, the same programs give the values.
"""

from collections.abc import Callable, Collection, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import Any, Literal, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from halbax._magnet.base import Magnet
from halbax._magnet.figures import NOT_OF_THE_FIELD, resolved
from halbax._magnet.validity import is_valid_on_host
from halbax._magnet.values import as_arrays, with_values
from halbax._numerics.compiled import compiled
from halbax._numerics.compiler import BRIEF_OPTIONS
from halbax._numerics.elementary import by_library, widest_dtype
from halbax._numerics.tracing import concrete, is_eager, is_traced
from halbax._physics.discretisation import Discretisation
from halbax._physics.models import model_class, solved
from halbax._physics.solved import Known, Solved
from halbax._progress import activity

_T = TypeVar("_T")
Effort = Literal["least", "usual", "most"]

_OF_THE_SHIELD = (
    *("R", "thickness", "mu_shield", "shield_offset", "shield_length", "overhang", "aperture"),
    *("r_ref", "r_stray", "z_stray"),
)
_SHARED: ContextVar[dict[Hashable, Any] | None] = ContextVar("stages", default=None)


@contextmanager
def sharing_stages() -> Iterator[None]:
    """Within it, all questions about one magnet share its solve."""
    token = _SHARED.set({} if (outer := _SHARED.get()) is None else outer)
    try:
        yield
    finally:
        _SHARED.reset(token)


class Staged:
    """One magnet with known values, outside `jit` and `vmap`. Each stage is worked out once.

    With `is_checked`, a solve that fails raises, and `one_or_nan` is NaN for an impossible magnet.
    """

    def __init__(
        self,
        magnet: Magnet,
        discretisation: Discretisation | None = None,
        *,
        dtype: DTypeLike | None = None,
        is_checked: bool = True,
    ) -> None:
        self.as_given = magnet
        self.discretisation = discretisation or Discretisation.of(magnet)
        self.dtype = dtype or widest_dtype(magnet)
        # Full arcs have an exact model, which a `fill` of one would not pick.
        has_arcs = magnet.single_ring and magnet.shapes[0].is_curved
        self.magnet = jax.tree.map(
            self.typed,
            resolved(magnet, ["fill"] if has_arcs and "fill" not in magnet.given else []),
        )
        given = self.magnet.given.items()
        self._of_field = self.magnet.unchecked(
            {name: x for name, x in given if name.rpartition(".")[2] not in NOT_OF_THE_FIELD}
        )
        self._stages, self._is_checked = model_class(self.magnet).stages, is_checked
        self._effort: Effort = "least" if self.discretisation.is_small else "usual"
        self._done: dict[str, Any] = {}
        if (shared := _SHARED.get()) is not None:  # it holds the magnet, to keep its id
            key = id(magnet), self.discretisation, np.dtype(self.dtype), is_checked
            self._done = shared.setdefault(key, (magnet, {}))[1]

    @cached_property
    def one_or_nan(self) -> Any:
        """A factor for results, which spoils their gradients too."""
        is_valid = not self._is_checked or is_valid_on_host(self.as_given)
        return np.asarray(1.0 if is_valid else np.nan, self.dtype)

    def read(
        self,
        function: Callable[..., _T],
        reads: Collection[str],
        *arrays: Any,
        static: tuple[Hashable, ...] = (),
        label: str = "",
        effort: Effort | None = None,
        is_of_field: bool = True,
    ) -> _T:
        """`function(model, *static, *arrays)` as one program, given the stages for its `reads`.

        Args:
            function: At the top level of a module, since programs are found by its name.
            reads: What it reads, in the words of `Metric.reads`.
            arrays: Pytrees of arrays, whose shapes should not follow the magnet's values.
            static: Hashable values.
            label: What it works out, for a user who waits.
            effort: Of the compiler; by default "least" for a small magnet, and else "usual".
            is_of_field: False if it needs Hcj, a density or a sigma.
        """
        names = [name for name, stage in self._stages.items() if set(stage.serves) & {*reads}]
        known, plan = self._known(names), self.discretisation.for_reading(reads)
        magnet = self._of_field if is_of_field else self.magnet
        program = _PROGRAMS[effort or self._effort]
        return _waited_for(program, label, function, static, plan, magnet, known, arrays)

    def typed(self, value: Any) -> Any:
        """As an array of the type in which this magnet is worked out."""
        return jnp.asarray(value, self.dtype) if is_traced(value) else np.asarray(value, self.dtype)

    def _known(self, names: Collection[str]) -> Known:
        for name in names:
            if name not in self._done:
                self._done[name] = self._worked_out(name)
        return {name: self._done[name] for name in names}

    def _worked_out(self, name: str) -> Any:
        stage, magnet = self._stages[name], self._of_field
        known = self._known(stage.after)
        # A gradient in the shield's values need not pass through a stage that ignores them.
        if not stage.is_of_shield and is_eager(magnet):
            held = {x: concrete(magnet.given[x]) for x in _OF_THE_SHIELD if x in magnet.given}
            magnet = with_values(magnet, **held)
        plan = self.discretisation
        plan = plan.of_solve() if stage.is_solve else plan.for_reading(stage.serves)
        program = _PROGRAMS[self._effort]
        value = _waited_for(program, stage.label, _stage, (name,), plan, magnet, known, ())
        if self._is_checked and is_eager(value) and self.one_or_nan == 1:
            stage.check(jax.tree.map(concrete, value))
        return value


def in_runs(
    function: Callable[[Any], Array], rows: Any, size: int, shape: tuple[int, ...]
) -> Array:
    """Apply `function` to `rows`, exactly `size` at a time, and give its results this `shape`.

    The last run is filled up with NaN. All else is done in NumPy, in which nothing compiles,
    unless `jax.grad` is at work.
    """
    xp = jnp if is_traced(rows) else np
    spare = [(0, -len(rows) % size)] + [(0, 0)] * (rows.ndim - 1)
    padded, starts = xp.pad(rows, spare, constant_values=np.nan), range(0, len(rows), size)
    runs = [function(padded[start : start + size]) for start in starts] or [padded]
    xp = jnp if is_traced(runs[0]) else np
    return on_device(xp.concatenate(runs)[: len(rows)].reshape(shape))


def on_device(x: Any) -> Array:
    """A result as users get it. `jnp.asarray` would compile a copy for each shape."""
    return x if is_traced(x) else jax.device_put(x)


def _waited_for(program: Callable[..., _T], label: str, *arguments: Any) -> _T:
    with activity(f"working out {label or 'the magnet'}"):
        result = program(label, *arguments)
        jax.block_until_ready(jax.tree.map(concrete, result))
    return result


def _stage(model: Solved, name: str) -> Any:
    return model.stage(name)


def _reading(
    label: str,
    function: Callable[..., _T],
    static: tuple[Hashable, ...],
    discretisation: Discretisation,
    magnet: Magnet,
    known: Known,
    arrays: tuple[Any, ...],
) -> _T:
    return function(solved(as_arrays(magnet), discretisation, known), *static, *arrays)


def _brief_reading(*arguments: Any) -> Any:
    with by_library(True):
        return _reading(*arguments)


_AS_PROGRAM: dict[str, Any] = {"static_argnums": (0, 1, 2, 3), "label": lambda label, *_: label}
_PROGRAMS = {
    "least": compiled(**_AS_PROGRAM, compiler_options=BRIEF_OPTIONS)(_brief_reading),
    "usual": compiled(**_AS_PROGRAM)(_reading),
    # XLA's default code generator runs the field's loops 1.7 times as fast as the older one.
    "most": compiled(**_AS_PROGRAM, compiler_options={})(_reading),
}
