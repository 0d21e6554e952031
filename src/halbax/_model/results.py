"""What `multipoles` and `metrics` return."""

from dataclasses import dataclass, field
from typing import Any, Self

import jax
import numpy as np
from jax import Array

from halbax._model.assembly import Model
from halbax._model.design import value_row
from halbax._model.spectrum import UNITS
from halbax._tables import Displayed, Section, Table
from halbax._units import Kind

_POLE_NAMES = {
    1: "dipole",
    2: "quadrupole",
    3: "sextupole",
    4: "octupole",
    5: "decapole",
    6: "dodecapole",
}


def pole_name(n: int) -> str:
    """The name of the accelerator order n = m + 1."""
    return _POLE_NAMES.get(n, f"{2 * n}-pole")


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Multipoles(Displayed):
    """The coefficients c_m of Bx − iBy = Σ c_m (z / r_ref)^m, in tesla.

    The last axis of every array of coefficients is m, from 0 for the dipole. The accelerator form
    is By + iBx = Σ (B_n + iA_n)(z / r_ref)^(n−1), where n = m + 1 stands at index m.
    """

    direct: Array  # the ring with no shield
    image: Array  # what the shield adds
    main_field: Array  # abs(total) of the main order, in T
    r_ref: Array  # m
    model: Model = field(metadata={"static": True})

    @property
    def total(self) -> Array:
        """The ring in its shield."""
        return self.direct + self.image

    @property
    def normal(self) -> Array:
        """B_n, in tesla."""
        return -self.total.imag

    @property
    def skew(self) -> Array:
        """A_n, in tesla."""
        return self.total.real

    @property
    def b(self) -> Array:
        """b_n: B_n in units, which are 1e-4 of the main field."""
        return UNITS * self.normal / self.main_field[..., None]

    @property
    def a(self) -> Array:
        """a_n: A_n in units."""
        return UNITS * self.skew / self.main_field[..., None]

    def _sections(self) -> list[Section]:
        *batch, orders = self.direct.shape
        if batch:
            return [f"Multipoles of {tuple(batch)} designs, {orders} orders each: {self.model}"]
        host = jax.device_get(self)
        direct, image, total = (
            UNITS * np.abs(c) / host.main_field for c in (host.direct, host.image, host.total)
        )
        # A quarter turn leaves a residue of rounding in the other component.
        b, a = (np.where(abs(part) > 1e-13 * total, part, 0.0) for part in (host.b, host.a))
        rows = [
            (str(m + 1), pole_name(m + 1), *(f"{x[m]:.6g}" for x in (b, a, direct, image)))
            for m in np.flatnonzero(direct + image).tolist()
        ]
        title = f"Multipoles at {1e3 * host.r_ref:.6g} mm, in units: {self.model}"
        header = "n", "name", "normal b_n", "skew a_n", "direct", "image"
        return [Table(title, header, rows, label_columns=2)]


@jax.tree_util.register_pytree_node_class
class Metrics(Displayed, dict[str, Array]):
    """Metrics by name, in SI and units: a dict that also knows the `model` that made it."""

    def __init__(self, values: dict[str, Array], model: Model, kinds: tuple[Kind, ...]) -> None:
        super().__init__(values)
        self.model = model
        self._kinds = kinds

    def tree_flatten(self) -> tuple[tuple[Array, ...], Any]:
        return tuple(self.values()), (tuple(self), self.model, self._kinds)

    @classmethod
    def tree_unflatten(cls, static: Any, values: Any) -> Self:
        names, model, kinds = static
        return cls(dict(zip(names, values, strict=True)), model, kinds)

    def _sections(self) -> list[Section]:
        rows = [
            value_row(*item, kind) for item, kind in zip(self.items(), self._kinds, strict=False)
        ]
        return [Table(f"Metrics: {self.model}", ("metric", "value", "unit"), rows, 1)]
