"""`Blocks`: any polygons, each with its own remanence."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from halbax._errors import InputError
from halbax._magnet.block_faults import check_faults, find_faults
from halbax._magnet.design import Design, is_traced, read_parameter
from halbax._magnet.model import Model
from halbax._magnet.pairs import as_complex, read_array
from halbax._magnet.parameters import PARAMETERS
from halbax._magnet.shield import Shield
from halbax._magnet.values import as_arrays, batch_shape, ring_of, shape_of
from halbax._numerics import outline
from halbax._numerics.elementary import Real, phase

_ARRAYS = {"vertices": "(N, V, 2)", "remanence": "(N, 2)", "shield_offset": "(2,)"}
_SCALARS = ("R", "thickness", "mu_shield", "mu_magnet", "r_ref")
_SETTINGS = ("k", "resolution")

_SIDES_PER_ARC = {"rigid": 32, "permeable": 16}


@jax.tree_util.register_pytree_with_keys_class
class Blocks:
    """Uniformly magnetised polygons in a shield that may be off centre: an immutable pytree, in SI.

    `multipoles` and `field` take it as they take a `Design`. Concrete blocks that cannot be built
    raise `InputError`, which counts them from 0; traced ones give NaN. For many sets of blocks,
    use `jax.vmap`.

    Args:
        vertices: (N, V, 2), in m, in either winding order. A polygon with fewer than V vertices
            repeats one.
        remanence: (N, 2), the x and y parts of each block's remanence, in T.
        R: The inner radius of the shield, in m. None means no shield.
        shield_offset: (2,), the centre of the shield, in m. Multipoles stay about the origin.
        thickness, mu_shield: The wall of a real shield. Without them, it is infinitely permeable.
        mu_magnet: The recoil permeability of all blocks. None means rigid magnets.
        r_ref: The radius at which multipoles are quoted, in m; by default half that of the bore.
        k: Makes k − 2 the main order, to which units refer; by default it is the strongest.
        resolution: How finely permeable magnets are solved; 1 by default.
    """

    vertices: Array
    remanence: Array
    R: Real | None
    shield_offset: Array | None
    thickness: Real | None
    mu_shield: Real | None
    mu_magnet: Real | None
    k: int | None
    resolution: int
    _given: Mapping[str, Any]

    def __init__(
        self,
        *,
        vertices: ArrayLike,
        remanence: ArrayLike,
        R: Real | str | None = None,
        shield_offset: ArrayLike | None = None,
        thickness: Real | str | None = None,
        mu_shield: Real | None = None,
        mu_magnet: Real | None = None,
        r_ref: Real | str | None = None,
        k: int | None = None,
        resolution: int = 1,
    ) -> None:
        arrays = vertices, remanence, shield_offset
        numbers = R, thickness, mu_shield, mu_magnet, r_ref, k, resolution
        given = zip((*_ARRAYS, *_SCALARS, *_SETTINGS), arrays + numbers, strict=True)
        values = {name: _read_value(name, value) for name, value in given}
        vars(self).update(values, _given=values)
        self._check_combination()
        if not any(map(is_traced, jax.tree.leaves(self))):
            with jax.ensure_compile_time_eval():
                check_faults(*_geometry(self))

    @classmethod
    def from_design(cls, design: Design) -> Self:
        """The blocks of one design, in its shield. Arcs become polygons of the same area."""
        _check_convertible(design)
        ring, j = ring_of(design), jnp.arange(int(np.asarray(design.M)), dtype=float)
        corners = jnp.stack(shape_of(design).corners(ring, j), axis=-1)
        if shape_of(design).is_curved:
            corners = _arc_polygons(design, corners)
        remanence = design.Br * phase(ring.easy_axis(j))
        return cls(
            vertices=jnp.stack([corners.real, corners.imag], axis=-1),
            remanence=jnp.stack([remanence.real, remanence.imag], axis=-1),
            k=None if is_traced(design.k) else int(design.k),
            resolution=design.resolution,
            **{name: getattr(design, name) for name in _SCALARS},
        )

    @property
    def r_ref(self) -> Real:
        """The radius at which multipoles are quoted, in m."""
        if self._given["r_ref"] is not None:
            return self._given["r_ref"]
        return outline.distance_from_origin(as_complex(self.vertices)).min() / 2

    @property
    def given(self) -> Mapping[str, Any]:
        """The values that were given; None for the others."""
        return MappingProxyType(self._given)

    @property
    def model(self) -> Model:
        """Whether the magnets are rigid or permeable, and the shield absent, ideal or real."""
        return Model.of(self.mu_magnet, self.R, self.thickness)

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some values changed."""
        return type(self)(**{**self._given, **changes})

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"Blocks are immutable. Use blocks.replace({name}=...).")

    def __repr__(self) -> str:
        shown = (
            f"{name}=<array {np.shape(x)}>" if name in ("vertices", "remanence") else f"{name}={x}"
            for name, x in self._given.items()
            if x is not None
        )
        return f"Blocks({', '.join(shown)})"

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], Any]:
        names = (*_ARRAYS, *_SCALARS)
        leaves = [(jax.tree_util.GetAttrKey(name), self._given[name]) for name in names]
        return leaves, (self.k, self.resolution)

    @classmethod
    def tree_unflatten(cls, settings: Any, leaves: Any) -> Self:
        blocks = object.__new__(cls)
        names = (*_ARRAYS, *_SCALARS, *_SETTINGS)
        given = dict(zip(names, (*leaves, *settings), strict=True))
        vars(blocks).update(given, _given=given)
        return blocks

    def _check_combination(self) -> None:
        if self.vertices is None or self.remanence is None:
            raise InputError("Blocks need both vertices, (N, V, 2), and remanence, (N, 2).")
        count, corners, _ = self.vertices.shape
        if count < 1 or corners < 3:
            raise InputError(
                f"vertices has shape {self.vertices.shape}. Give one or more polygons, each of 3 "
                "or more vertices."
            )
        if len(self.remanence) != count:
            raise InputError(
                f"There are {count} blocks and {len(self.remanence)} remanences. Give one for each."
            )
        if (self.thickness is None) != (self.mu_shield is None):
            raise InputError(
                "A real shield has both thickness and mu_shield; an ideal one neither."
            )
        for name in ("thickness", "shield_offset"):
            if self.R is None and self._given[name] is not None:
                raise InputError(
                    f"{name} needs R, which is missing. Give the shield's inner radius."
                )


def corners_of(blocks: Blocks) -> Array:
    """The vertices (N, V) as complex numbers, anticlockwise."""
    corners = as_complex(blocks.vertices)
    return jnp.where(outline.signed_area(corners)[:, None] < 0, corners[:, ::-1], corners)


def shield_of(blocks: Blocks) -> Shield | None:
    offset = None if blocks.shield_offset is None else as_complex(blocks.shield_offset)
    return (
        None if blocks.R is None else Shield(blocks.R, blocks.thickness, blocks.mu_shield, offset)
    )


def blocks_one_or_nan(blocks: Blocks) -> Array:
    """A factor that spoils what impossible blocks give."""
    is_valid = ~find_faults(*_geometry(blocks)).any()
    for name, value in blocks.given.items():
        if value is not None and name not in _SETTINGS:
            allows = jnp.isfinite if name in _ARRAYS else PARAMETERS[name].allows
            is_valid &= allows(value).all()
    return jnp.where(is_valid, 1.0, jnp.nan)


def _read_value(name: str, value: Any) -> Any:
    if value is None:
        return 1 if name == "resolution" else None
    if name in _ARRAYS:
        array = read_array(name, value, _ARRAYS[name])
        if not is_traced(array) and not (is_finite := np.isfinite(np.asarray(array))).all():
            where = "" if array.ndim == 1 else f" of block {np.argwhere(~is_finite)[0, 0]}"
            raise InputError(f"{name}{where} is not finite. Give finite numbers.")
        return array
    number = read_parameter(name, value)
    if np.ndim(number) or (name == "k" and is_traced(number)):
        raise InputError(f"{name} must be one plain number. For many sets of blocks, use jax.vmap.")
    return None if isinstance(number, str) else int(number) if name == "k" else number


@jax.jit
def _geometry(blocks: Blocks) -> tuple[Array, Real, Shield | None]:
    blocks = as_arrays(blocks)
    return corners_of(blocks), blocks.r_ref, shield_of(blocks)


def _check_convertible(design: Design) -> None:
    if not isinstance(design, Design):
        raise InputError(f"from_design takes a Design, not a {type(design).__name__}.")
    if design.M is None:
        raise InputError('A continuous ring has no blocks. Use shape = "arc" with a large M.')
    if batch_shape(design):
        raise InputError(f"This is an array of {batch_shape(design)} designs. Convert one of them.")
    if is_traced(design.M):
        raise InputError("M is traced, but it sets the shape of the arrays. Keep M a plain number.")


def _arc_polygons(design: Design, corners: Array) -> Array:
    """Replace the two arcs of each block by chords, whose error falls as the fourth power."""
    sides = _SIDES_PER_ARC[design.model.magnets]
    half_step = ring_of(design).alpha / sides
    along = phase(2 * half_step * jnp.arange(sides + 1))
    # Raising every other vertex gives each pair of chords the area of its sector.
    lift = jnp.where(np.arange(sides + 1) % 2, 2 * half_step / jnp.sin(2 * half_step), 1)
    outer_lift = lift if design.R is None else jnp.minimum(lift, design.R / design.r_o)
    outer, inner = corners[:, 1:2] * along * outer_lift, corners[:, :1] * along * lift
    return jnp.concatenate([outer, inner[:, ::-1]], axis=1)
