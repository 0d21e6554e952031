"""`multipoles`: checked, compiled, and NaN for traced impossible designs."""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._errors import check_whole, warn
from halbax._magnet.assumptions import ENDLESS
from halbax._magnet.base import Magnet
from halbax._magnet.design import check_is_magnet
from halbax._magnet.model import Model
from halbax._magnet.validity import one_or_nan
from halbax._magnet.values import as_arrays, is_finite
from halbax._metrics.cautions import cautions
from halbax._metrics.conditions import of_main_orders
from halbax._metrics.evaluate import over_models
from halbax._metrics.finite_cautions import of_work
from halbax._metrics.staged import Staged, on_device
from halbax._metrics.table import MAX_ORDERS
from halbax._numerics.compiled import compiled
from halbax._numerics.elementary import Real
from halbax._numerics.outline import namespace
from halbax._numerics.tracing import is_traced
from halbax._physics.discretisation import Discretisation, is_single
from halbax._physics.parts import RingPart
from halbax._physics.solved import UNITS, Solved
from halbax._tables import Displayed, Section, Table

ROUNDING = 1e-9  # in units; what solves and sums over blocks leave of the orders that cancel
_COUNTS_OF_ORDERS = (48, 320, MAX_ORDERS)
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
    For a magnet with a length, all are integrated along z, and are in T·m.
    """

    direct: Array  # the ring with no shield
    image: Array  # what the shield adds
    main_field: Array  # abs(total) of the main order, in T; exactly 0 where it cancels
    r_ref: Array  # m
    model: Model = field(metadata={"static": True})
    is_integrated: bool = field(default=False, metadata={"static": True})  # along z
    noise: float = field(default=0.0, metadata={"static": True})  # units; smaller orders are zero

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
        """b_n: B_n in units, which are 1e-4 of the main field. NaN if there is none."""
        return self._in_units(self.normal)

    @property
    def a(self) -> Array:
        """a_n: A_n in units."""
        return self._in_units(self.skew)

    def sections(self) -> list[Section]:
        *batch, orders = self.direct.shape
        if batch:
            return [f"Multipoles of {tuple(batch)} designs, {orders} orders each: {self.model}"]
        host = jax.device_get(self)
        if host.main_field == 0:
            return ["The main order cancels, so the whole magnet has no multipoles in units."]
        direct, image, total = (
            UNITS * np.abs(c) / host.main_field for c in (host.direct, host.image, host.total)
        )
        # A quarter turn leaves a residue of rounding in the other component.
        residue = np.maximum(1e-13 * total, self.noise)
        b, a = (np.where(abs(part) > residue, part, 0.0) for part in (host.b, host.a))
        rows = [
            (str(m + 1), pole_name(m + 1), *(f"{x[m]:.6g}" for x in (b, a, direct, image)))
            for m in np.flatnonzero(direct + image > self.noise).tolist()
        ]
        what = "Integrated multipoles" if self.is_integrated else "Multipoles"
        title = f"{what} at {1e3 * host.r_ref:.6g} mm, in units: {self.model}"
        header = "n", "name", "normal b_n", "skew a_n", "direct", "image"
        table = Table(title, header, rows, label_columns=2)
        return [table] if self.is_integrated else [table, ENDLESS]

    def _in_units(self, part: Array) -> Array:
        main_field = self.main_field[..., None]
        return UNITS * part / namespace(main_field).where(main_field == 0, np.nan, main_field)


def multipoles(design: Magnet, orders: int = 24) -> Multipoles:
    """The multipoles m = 0 … orders − 1 at r_ref, in tesla; with a length, their integrals, in T·m.

    It takes a `Design`, a `Stack` or `Blocks`. The axes of an array of them come first, and m last.
    It works under `jax.jit`, `jax.vmap` and `jax.grad`; `orders` is static.
    """
    check_orders(orders)
    check_is_magnet(design, "multipoles")
    warn([*cautions(design, {}), *of_main_orders(design), *of_work(design, ())])
    if is_single(design):
        return staged_multipoles(Staged(design), int(orders))
    return _multipoles(design, int(orders), Discretisation.of(design))


def check_orders(orders: int) -> None:
    check_whole("orders", orders, 1, MAX_ORDERS)


def staged_multipoles(staged: Staged, orders: int, part: RingPart | None = None) -> Multipoles:
    """Those of one magnet, or a ring's. One of a few counts of orders is worked out, and cut."""
    count = next(count for count in _COUNTS_OF_ORDERS if count >= orders)
    reads, factor = ("ring",) if part else ("harmonics", "direct"), staged.one_or_nan
    poles = staged.read(multipoles_of, reads, factor, part, static=(count,), label="the multipoles")
    direct, image = (
        on_device((c if is_traced(c) else np.asarray(c))[:orders])
        for c in (poles.direct, poles.image)
    )
    return replace(poles, direct=direct, image=image)


def multipoles_of(
    solved: Solved, orders: int, factor: Real = 1.0, part: RingPart | None = None
) -> Multipoles:
    """Those of one magnet in its model, or of a `part` of it, times a `factor`."""
    solved = solved.part(part) if part else solved
    direct, image = (factor * c for c in solved.lowest_coefficients(orders))
    magnet, noise = solved.magnet, 0.0 if solved.has_exact_zeros else ROUNDING
    main_field = factor * jnp.where(jnp.isnan(solved.one_unless_cancelled), 0, solved.main_field)
    return Multipoles(
        direct, image, main_field, solved.r_ref, magnet.model, is_finite(magnet), noise
    )


@compiled(static_argnums=(1, 2), label=lambda *_: "the multipoles")
def _multipoles(magnet: Magnet, orders: int, discretisation: Discretisation) -> Multipoles:
    def of_one(solved: Solved) -> Multipoles:
        return multipoles_of(solved, orders, one_or_nan(solved.magnet))

    return over_models(of_one, as_arrays(magnet), discretisation)
