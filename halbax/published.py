"""The ring's sums exactly as printed in V. Ziemann, arXiv:2602.23104v1, for comparison only.

The paper puts the images at m = k + νM. That is wrong: docs/methods/selection-rule.md shows that
they lie at m = νM − k. Design with `halbax.multipoles`; nothing else in halbax uses this module.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from halbax._errors import InputError
from halbax._magnet.design import Design, check_is_magnet
from halbax._magnet.validity import one_or_nan
from halbax._magnet.values import as_arrays, ring_of
from halbax._metrics.evaluate import over_models
from halbax._metrics.multipoles import Multipoles, check_orders
from halbax._numerics.elementary import phase
from halbax._physics.discretisation import Discretisation
from halbax._physics.endless.ring import EndlessRing
from halbax._physics.rigid.symmetric import SymmetricRing
from halbax._physics.unit_ring import turned
from halbax.formulas.selection import remainder

__all__ = ["multipoles"]


def multipoles(design: Design, orders: int = 24) -> Multipoles:
    """Like `halbax.multipoles`, but by the paper's sums: m = k − 2 + νM and m = k + νM, for ν ≥ 0.

    The paper covers endless rings of rigid trapezoids and cubes in an ideal shield.
    """
    check_orders(orders)
    is_covered = isinstance(design, Design) and design.shape in ("trapezoid", "cube")
    is_covered = is_covered and design.length is None
    if not is_covered or design.model.magnets != "rigid" or design.thickness is not None:
        raise InputError(
            "The paper covers an endless Design of rigid trapezoids or cubes in an ideal shield. "
            "Use halbax.multipoles for anything else."
        )
    check_is_magnet(design, "published.multipoles")
    return _printed_sums(design, int(orders), Discretisation.of(design))


@functools.partial(jax.jit, static_argnums=(1, 2))
def _printed_sums(design: Design, orders: int, discretisation: Discretisation) -> Multipoles:
    def of_one(ring: EndlessRing) -> Multipoles:
        unit = ring.unit
        assert isinstance(unit, SymmetricRing)
        one, M = unit.design, ring_of(unit.design).M
        m = jnp.arange(orders, dtype=jnp.result_type(one.r_i))
        remanence = one.Br * phase(one.psi) * one_or_nan(one)

        def every_Mth(first: Array | float, term: Array) -> Array:
            return jnp.where((m >= first) & (remainder(m - first, M) == 0), M * term, 0)

        direct = remanence * every_Mth(one.k - 2, unit.block_direct(m))
        image = jnp.conj(remanence) * every_Mth(one.k, unit.block_image(m))
        return Multipoles(
            direct=turned(direct, m, ring.phi0),
            image=turned(image, m, ring.phi0),
            main_field=jnp.abs(remanence * M * unit.block_direct(one.k - 2)),
            r_ref=jnp.asarray(one.r_ref),
            model=one.model,
        )

    return over_models(of_one, as_arrays(design), discretisation)
