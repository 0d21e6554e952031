"""What a `Design`, a `Stack` and `Blocks` share: named values in an immutable pytree."""

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, ClassVar, Generic, Self, TypeVar

import jax
import numpy as np

from halbax._magnet.bh_curve import Curve, bh_summary
from halbax._magnet.materials import (
    ROOM_TEMPERATURE,
    SHIELD_MATERIALS,
    TYPICAL_MU,
    Grade,
    ShieldMaterial,
    find_curve,
    find_grade,
    relative_to_room,
)
from halbax._magnet.model import Model
from halbax._magnet.pairs import as_complex
from halbax._magnet.parameters import NAMES, PARAMETERS, RIGID, SHIELD_ENDS, is_setting
from halbax._magnet.shapes import Shape
from halbax._magnet.shield import IdealShield, RealShield, SaturatingShield, Shield
from halbax._numerics.elementary import Real
from halbax._numerics.outline import namespace
from halbax._numerics.ranks import aligned
from halbax._numerics.tracing import is_traced as is_traced
from halbax._tables import Displayed, Section, Table
from halbax._units import NUMBER, Kind, shown_number

EACH = "each."  # before the name of a value that differs from block to block, and so is no axis

BLOCK_FIGURES = (
    *("length", "z", "mu_magnet", "mu_transverse", "Hcj", "magnet_density"),
    *("sigma_Br", "sigma_angle", "sigma_position"),
)

# What `to_dict` holds only if it was given.
_ON_REQUEST = (
    *("Br_temperature", "Br_slope", *SHIELD_ENDS, "r_stray", "z_stray"),
    *("resolution", "main_orders", "aligned", "strict"),
)

_T = TypeVar("_T")
_RANKS = {name: rank for rank, name in enumerate(NAMES)}


def as_number(value: Any) -> Any:
    """A float in place of a NumPy scalar."""
    return float(value) if isinstance(value, np.floating) else value


class Value(Generic[_T]):
    """An attribute: the value that was given, or else a default worked out from the others.

    Defaults are not stored, so that they follow the others through `replace` and `jax.grad`.
    """

    def __init__(self, default: Callable[[Any], Any] = lambda _: None) -> None:
        self._default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, magnet: "Magnet", owner: type | None = None) -> _T:
        if magnet is None:
            return self
        value: Any = magnet.given.get(self._name, magnet.given.get(EACH + self._name))
        return self._default(magnet) if value is None else as_read(self._name, value)


def as_typed(name: str, value: Any) -> Any:
    """A stored value as a user gives it. M and k are stored as floats, as jax.grad needs."""
    is_count = type(value) is float and name.rpartition(".")[2] in ("M", "k")
    return int(value) if is_count and value.is_integer() else value


def as_read(name: str, value: Any) -> Any:
    """A stored value as its attribute gives it."""
    return None if isinstance(value, str) and value == RIGID else as_typed(name, value)


class Magnet(Displayed):
    """Magnets in a shield, and all that the package asks of any kind of them.

    Nothing here is checked: the classes that users see add that. A part is a ring, or all the
    blocks of a magnet that has no rings.
    """

    _given: Mapping[str, Any]
    is_relaxed: ClassVar[bool] = False  # M may be any real number

    shield_material = Value[str | None]()
    resolution = Value[int](lambda _: 1)
    R = Value[Real | None]()
    thickness = Value[Real | None]()
    shield_length = Value[Real | None](lambda m: _shield_length(m))
    overhang = Value[Real | None](lambda m: _overhang(m))
    aperture = Value[Real | None]()
    bh_curve = Value[Curve | None]()
    mu_shield = Value[Real | None](lambda m: (found := _shield_material(m)) and found.mu)
    shield_density = Value[Real | None](lambda m: (found := _shield_material(m)) and found.density)
    sigma_shield = Value[Real | None]()
    r_stray = Value[Real](lambda m: 2 * outer_radius(m))
    z_stray = Value[Real | None](lambda m: _z_stray(m))
    main_orders = Value[tuple[int, ...] | None](lambda m: _main_orders(m))
    aligned = Value[bool](lambda _: False)
    strict = Value[bool](lambda _: True)

    shield_offset = Value[Any]()
    ids = Value[tuple[str, ...] | None]()

    # Each kind of magnet defines these.
    k: Any
    r_ref: Any
    length: Any
    mu_magnet: Any
    mu_transverse: Any

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_with_keys(cls, cls.tree_flatten_with_keys, cls.tree_unflatten)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A magnet is immutable. Use its method replace({name}=...).")

    @property
    def given(self) -> Mapping[str, Any]:
        """The values that were given, without the defaults."""
        return MappingProxyType(self._given)

    @property
    def model(self) -> Model:
        """Rigid, permeable or anisotropic magnets, and the kind of shield, if any."""
        wall = "real" if find_curve(self._given) is None else "saturating"
        shield = "none" if self.R is None else "ideal" if self.thickness is None else wall
        return Model(self._magnet_model(), shield)

    @property
    def rings(self) -> tuple[Any, ...]:
        """Each ring as a design of its own; none for free polygons."""
        return ()

    @property
    def single_ring(self) -> Any:
        """The magnet itself if it is one ring, with the symmetry of one; else None."""
        return None

    @property
    def shapes(self) -> tuple[Shape, ...]:
        """The shape of each ring."""
        return ()

    @property
    def mirrored(self) -> tuple[bool, ...]:
        """For each part, whether it also stands at −z."""
        return (False,)

    @property
    def prefixes(self) -> tuple[str, ...]:
        """For each part, what stands before the names of its own parameters, such as "ring2."."""
        return ("",)

    def over_parts(self, function: Callable[[Any], Any]) -> Any:
        """An elementwise function of a part, for each part along a new last axis."""
        value = function(self)
        return namespace(value).asarray(value)[..., None]

    def is_one_value(self, name: str) -> bool:
        """Whether a parameter is the same for the whole magnet, or is one ring's."""
        return True

    def summed_area(self, *factors: str) -> Real:
        """The sum over all blocks of the cross-section in m², times these parameters."""
        raise NotImplementedError

    def block_arrays(self, counts: Sequence[int]) -> dict[str, Any]:
        """The fields of `Prisms`, for `counts` blocks in each ring. Call `prisms_of`."""
        raise NotImplementedError

    @property
    def bore_radius(self) -> Real:
        """The distance of the innermost point from the axis, in m."""
        raise NotImplementedError

    @property
    def corner_radius(self) -> Real:
        """The distance of the outermost point from the shield's axis, in m."""
        raise NotImplementedError

    @property
    def end_distance(self) -> Real:
        """The distance of the furthest end face from z = 0, in m, if the magnet has a length."""
        raise NotImplementedError

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some values changed. None removes one, and defaults follow."""
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """The parameters by name, with defaults filled in. They build this magnet again."""
        raise NotImplementedError

    @classmethod
    def unchecked(cls, given: Mapping[str, Any]) -> Self:
        """A magnet of these values as they stand. M may be any real number here."""
        magnet = object.__new__(cls)
        vars(magnet)["_given"] = {name: given[name] for name in sorted(given, key=order_of_names)}
        return magnet

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], Any]:
        leaves = {name: x for name, x in self._given.items() if not self._is_static(name, x)}
        settings = tuple(item for item in self._given.items() if item[0] not in leaves)
        keyed = [(jax.tree_util.GetAttrKey(name), value) for name, value in leaves.items()]
        return keyed, (tuple(leaves), settings)

    @classmethod
    def tree_unflatten(cls, settings: Any, leaves: Any) -> Self:
        names, static = settings
        return cls.unchecked(dict(static) | dict(zip(names, leaves, strict=True)))

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        mine, theirs = self.to_dict(), other.to_dict()
        return mine.keys() == theirs.keys() and all(
            np.array_equal(mine[name], theirs[name]) for name in mine
        )

    def __hash__(self) -> int:
        return hash(tuple(self.to_dict().items()))

    def _is_static(self, name: str, value: object) -> bool:
        return is_setting(name) or isinstance(value, str)

    def _magnet_model(self) -> str:
        raise NotImplementedError

    def _linear_mu(self) -> dict[str, Any]:
        """For `to_dict`. The typical mu_shield of a wall that saturates would make it linear."""
        if self.thickness is None:
            return {}
        return {"mu_shield": None if self.model.shield == "saturating" else self.mu_shield}

    def _table(self, values: Mapping[str, Any]) -> Section:
        rows = [
            value_row(name, value, PARAMETERS[name].kind if name in PARAMETERS else NUMBER)
            for name, value in values.items()
            if value is not None
        ]
        title = f"{type(self).__name__}: {self.model}"
        return Table(title, ("parameter", "value", "unit"), rows, 1)


class OneMaterial(Magnet):
    """A magnet with one table of material figures: a ring, or a set of blocks."""

    grade = Value[str | None]()
    temperature = Value[Real | None](
        lambda m: ROOM_TEMPERATURE if m.grade or "Br_slope" in m.given else None
    )
    Br_temperature = Value[Real | None]()
    Br_slope = Value[Real | None](lambda m: (found := grade_of(m)) and found.Br_per_kelvin)
    mu_magnet = Value[Real | None](lambda m: (found := grade_of(m)) and found.mu_magnet)
    Hcj = Value[Real | None](lambda m: (found := grade_of(m)) and found.coercivity(m.temperature))
    magnet_density = Value[Real | None](lambda m: (found := grade_of(m)) and found.density)
    length = Value[Real | None]()
    z = Value[Real](lambda _: 0.0)
    sigma_Br = Value[Real | None]()
    sigma_angle = Value[Real | None]()
    sigma_position = Value[Real | None]()

    @property
    def Br(self) -> Real:
        """The remanence in T, at `temperature` unless it was given with nothing to scale it by."""
        stated = self._given.get("Br", self._given.get(EACH + "Br"))
        if stated is not None or not (grade := grade_of(self)):
            return at_temperature(self, 1.0 if stated is None else stated)
        if self.Br_slope is None or self.temperature is None:
            return grade.Br
        return grade.Br * relative_to_room(self.Br_slope, self.temperature)

    @property
    def mu_transverse(self) -> Real | None:
        """The recoil permeability across the easy axis; None for rigid magnets."""
        if self.mu_magnet is None:
            return None
        grade = grade_of(self)
        default = grade.mu_transverse if grade else self.mu_magnet
        return self._given.get("mu_transverse", self._given.get(EACH + "mu_transverse", default))

    @property
    def end_distance(self) -> Real:
        z, length = aligned(self.z, self.length)
        return abs(z) + length / 2

    def _magnet_model(self) -> str:
        if self.mu_magnet is None:
            return "rigid"
        is_given = {"grade", "mu_transverse", EACH + "mu_transverse"} & self._given.keys()
        return "anisotropic" if is_given else "permeable"

    def _by_block(self, zeros: Any) -> dict[str, Any]:
        values = {name: getattr(self, name) for name in BLOCK_FIGURES}
        return {name: None if x is None else x + zeros for name, x in values.items()}

    def _filled_in(self, names: tuple[str, ...], on_request: tuple[str, ...]) -> dict[str, Any]:
        """Attributes, such that giving them back keeps the model."""
        unwanted = {n for n in (*on_request, *_ON_REQUEST) if n not in self._given}
        unwanted |= {"z"} if self.length is None else set()
        unwanted |= set() if self._magnet_model() == "anisotropic" else {"mu_transverse"}
        values = {name: getattr(self, name) for name in names if name not in unwanted}
        values |= self._linear_mu()
        stated = self._given.keys() & {"Br", EACH + "Br", "remanence"}
        values |= {name.removeprefix(EACH): self._given[name] for name in stated}
        if "Br_slope" in self._given and not stated:  # or else Br would be scaled a second time
            values["Br_temperature"] = self.temperature
        return values | ({"mu_magnet": RIGID} if self.grade and self.mu_magnet is None else {})


def order_of_names(name: str) -> tuple[int, int, str]:
    """A key that sorts by ring, and then as `NAMES` does, whatever order a user chose."""
    ring, _, own = name.rpartition(".")
    return int(ring[4:]) if ring.startswith("ring") else 0, _RANKS.get(own, len(_RANKS)), name


def outer_radius(magnet: Magnet) -> Real:
    """The radius of the shield's outer face; with no shield, that of the outermost corner."""
    shield = shield_of(magnet)
    return magnet.corner_radius if shield is None else shield.outer_radius


def outer_end(magnet: Magnet) -> Real:
    """The abs(z) in m at which a magnet with a length, and its shield if that is finite, end."""
    if magnet.shield_length is None:
        return magnet.end_distance
    length, end = aligned(magnet.shield_length, magnet.end_distance)
    return as_number(namespace(length, end).maximum(length / 2, end))


def held_sizes(magnet: Magnet) -> dict[str, Any]:
    """Changes that fix r_ref and the shield's length, so that they no longer follow the blocks."""
    follows = "overhang" in magnet.given
    ends = {"shield_length": magnet.shield_length, "overhang": None} if follows else {}
    return {"r_ref": magnet.r_ref} | ends


def shield_of(magnet: Magnet) -> Shield | None:
    if magnet.R is None:
        return None
    offset = magnet.given.get("shield_offset")
    centre = None if offset is None else as_complex(offset)
    ends: dict[str, Any] = {"length": magnet.shield_length, "aperture": magnet.aperture}
    if magnet.thickness is None:
        return IdealShield(magnet.R, centre, **ends)
    mu = TYPICAL_MU if magnet.mu_shield is None else magnet.mu_shield
    wall = magnet.R, centre, magnet.thickness, mu, magnet.shield_density
    if (curve := find_curve(magnet.given)) is not None:
        return SaturatingShield(*wall, curve, **ends)
    return (_shield_material(magnet) or ShieldMaterial).wall(*wall, **ends)


def real_shield_of(magnet: Magnet) -> RealShield:
    """The shield of a magnet that is known to have a `thickness`."""
    shield = shield_of(magnet)
    assert isinstance(shield, RealShield)
    return shield


def grade_of(magnet: OneMaterial) -> Grade | None:
    return find_grade(magnet.given)


def at_temperature(magnet: OneMaterial, remanence: Any) -> Any:
    """A given remanence at the magnet's temperature, if `Br_temperature` or `Br_slope` asks."""
    slope, temperature = magnet.Br_slope, magnet.temperature
    is_asked = magnet.given.keys() & {"Br_temperature", "Br_slope"}
    if not is_asked or slope is None or temperature is None:
        return remanence
    measured_at = magnet.given.get("Br_temperature", ROOM_TEMPERATURE)
    remanence = jax.device_get(remanence) if not is_traced(remanence) else remanence
    return remanence * (relative_to_room(slope, temperature) / relative_to_room(slope, measured_at))


def value_row(name: str, value: Any, kind: Kind) -> tuple[str, str, str]:
    """A name, its value or the span of its array, and its unit, as people read them."""
    if isinstance(value, tuple):
        return name, bh_summary(value) if name == "bh_curve" else ", ".join(map(str, value)), ""
    if isinstance(value, str | bool) or is_traced(value):
        return name, str(value), ""
    array = np.asarray(value)
    if array.size == 0:
        return name, f"empty {array.shape}", kind.shown
    low, high = (shown_number(end.reduce(array, None), kind) for end in (np.fmin, np.fmax))
    return name, f"{low} to {high} {array.shape}" if array.ndim else low, kind.shown


def _shield_length(magnet: Magnet) -> Real | None:
    if "overhang" not in magnet.given:
        return None
    cap = 0.0 if magnet.aperture is None else magnet.given.get("thickness", 0.0)
    return 2 * sum(aligned(magnet.end_distance, magnet.overhang, cap))


def _overhang(magnet: Magnet) -> Real | None:
    shield = shield_of(magnet)
    if shield is None or not shield.is_finite:
        return None
    hollow, end = aligned(shield.half_hollow, magnet.end_distance)
    return hollow - end


def _z_stray(magnet: Magnet) -> Real | None:
    if not magnet.given.keys() & SHIELD_ENDS:
        return None
    end, r_stray, wall = aligned(outer_end(magnet), magnet.r_stray, outer_radius(magnet))
    return end + (r_stray - wall)


def _main_orders(magnet: Magnet) -> tuple[int, ...] | None:
    ks = [ring.k for ring in magnet.rings] or [magnet.k]
    if any(k is None or is_traced(k) for k in ks):
        return None
    distinct = np.unique(np.concatenate([np.ravel(np.asarray(k)) for k in ks]))
    return (int(distinct[0]) - 1,) if len(distinct) == 1 else None


def _shield_material(magnet: Magnet) -> ShieldMaterial | None:
    return SHIELD_MATERIALS[magnet.shield_material] if magnet.shield_material else None
