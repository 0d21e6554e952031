"""`multipoles`: checked, compiled, and NaN for traced impossible designs."""

import functools
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._errors import check_whole
from halbax._magnet.blocks import Blocks, blocks_one_or_nan
from halbax._magnet.design import Design, check_is_design
from halbax._magnet.model import Model
from halbax._magnet.validity import one_or_nan
from halbax._magnet.values import as_arrays
from halbax._metrics.evaluate import over_spectra
from halbax._metrics.table import MAX_ORDERS
from halbax._physics.recoil.spectra import solve_blocks
from halbax._physics.spectrum import UNITS, Spectrum
from halbax._physics.truncation import Truncation
from halbax._tables import Displayed, Section, Table

_SEARCHED_ORDERS = 32  # among which the main one of blocks is sought, if k is not given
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

    def sections(self) -> list[Section]:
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


def multipoles(design: Design | Blocks, orders: int = 24) -> Multipoles:
    """The multipoles m = 0 … orders − 1 at r_ref, in tesla.

    The axes of an array of designs come first, and m last. It works under `jax.jit`, `jax.vmap`
    and `jax.grad`; `orders` is static.
    """
    check_orders(orders)
    if isinstance(design, Blocks):
        return _block_multipoles(design, orders)
    check_is_design(design, "multipoles")
    return _multipoles(design, int(orders), Truncation.of(design))


def check_orders(orders: int) -> None:
    check_whole("orders", orders, 1, MAX_ORDERS)


@functools.partial(jax.jit, static_argnums=(1, 2))
def _multipoles(design: Design, orders: int, truncation: Truncation) -> Multipoles:
    def of_one(spectrum: Spectrum) -> Multipoles:
        one = spectrum.design
        direct, image = spectrum.coefficients(jnp.arange(orders, dtype=jnp.result_type(one.r_i)))
        Br = one.Br * one_or_nan(one)
        main_field = Br * spectrum.main_field
        return Multipoles(Br * direct, Br * image, main_field, jnp.asarray(one.r_ref), one.model)

    return over_spectra(of_one, as_arrays(design), truncation)


@functools.partial(jax.jit, static_argnums=1)
def _block_multipoles(blocks: Blocks, orders: int) -> Multipoles:
    """The multipoles m = 0 … orders − 1 about the origin."""
    blocks = as_arrays(blocks)
    count = max(orders, _SEARCHED_ORDERS if blocks.k is None else blocks.k - 1)
    m, r_ref = jnp.arange(count, dtype=blocks.vertices.dtype), jnp.asarray(blocks.r_ref)
    spoiler = blocks_one_or_nan(blocks)
    direct, image = (spoiler * c for c in solve_blocks(blocks).coefficients(m, r_ref))
    total = direct + image
    main = jnp.argmax(abs(total[:_SEARCHED_ORDERS])) if blocks.k is None else blocks.k - 2
    return Multipoles(direct[:orders], image[:orders], abs(total[main]), r_ref, blocks.model)
