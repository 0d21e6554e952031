"""The conditions that entries of the table name: refusals, reasons for a zero, and cautions."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from halbax._errors import Caution, InputError
from halbax._magnet.base import Magnet, is_traced, shield_of
from halbax._magnet.materials import SHIELD_MATERIALS
from halbax._magnet.parameters import extremes
from halbax._magnet.plausible import USUAL, Usual
from halbax._magnet.prisms import prisms_of
from halbax._magnet.shield import SaturatingShield
from halbax._magnet.values import batch_shape, has_blocks, is_finite, materials_of
from halbax._numerics.outline import signed_area
from halbax._physics.convention import Convention
from halbax._physics.proportions import proportions_of
from halbax._physics.solved import UNITS

USUAL_FIELD = Usual(0.0, 6.0, ("mT", "G"))  # above any field that permanent magnets have made


def unless_finite(magnet: Magnet) -> str | None:
    return "needs length. Give that, or use magnet_mass" if magnet.length is None else None


def unless_shield_is_finite(magnet: Magnet) -> str | None:
    if magnet.thickness is None:
        return "needs the shield's thickness, as an ideal shield has no weight. Give it"
    if magnet.shield_length is None:
        ways = "overhang or shield_length" if is_finite(magnet) else "length and overhang"
        return f"needs a shield with ends. Give {ways}, or use shield_mass, which is per metre"
    return None


def unless_all_has_a_weight(magnet: Magnet) -> str | None:
    if reason := unless_finite(magnet) or (
        magnet.R is not None and unless_shield_is_finite(magnet)
    ):
        return reason
    if magnet.R is not None and magnet.shield_density is None:
        return "needs shield_material or shield_density. Give one, or use magnet_weight"
    return None


def if_capped(magnet: Magnet) -> str | None:
    if magnet.aperture is None:
        return None
    return "is of the wall's cross-section, and would leave out the caps. Use shield_weight"


def unless_one_layer(magnet: Magnet) -> str | None:
    z: Any = materials_of(magnet)[0].z
    is_one_z = magnet.is_one_value("z") or not (magnet.rings or is_traced(z) or np.ptp(z) > 0)
    if is_one_z and not any(magnet.mirrored):
        return None
    return "needs all blocks at one z. Use magnet_volume or magnet_weight"


def unless_centred(magnet: Magnet) -> str | None:
    if magnet.length is None or "shield_offset" not in magnet.given:
        return None
    return "needs a centred shield if there is a length. Use halbax.field, or drop shield_offset"


def unless_dipole(magnet: Magnet) -> str | None:
    if magnet.k is None or is_traced(magnet.k) or np.any(np.asarray(magnet.k) == 2):
        return None
    return "is for dipoles, which have k = 2. Use total_error"


def unless_it_has_a_centre(magnet: Magnet) -> str | None:
    if magnet.k is None:
        return "needs the main order. Give k"
    if is_traced(magnet.k) or np.all(Convention.of(magnet).has_centre(np.asarray(magnet.k) - 2)):
        return None
    if "main_orders" in magnet.given and np.all(np.asarray(magnet.k) > 2):
        return "has no meaning where the order below the main one is wanted too. Use normalN"
    return "is for k = 3 and above, as a dipole has no magnetic centre. Leave it out"


def check_orders_are_made(magnet: Magnet) -> None:
    """Raise if a table of blocks lacks a wanted order. Rings are checked when they are built."""
    for n in () if magnet.rings else magnet.given.get("main_orders", ()):
        if lacks_order(magnet, n):
            raise InputError(
                f"main_orders has n = {n}, which these blocks do not make. n is 1 for a dipole and "
                "2 for a quadrupole. Take it out, or check the blocks' easy axes."
            )


def lacks_order(magnet: Magnet, n: int) -> bool:
    """Whether one magnet's blocks, as lines of dipoles, cancel in that order. It needs no solve."""
    if any(map(is_traced, jax.tree.leaves(magnet))) or batch_shape(magnet) or unless_blocks(magnet):
        return False
    prisms = prisms_of(magnet)
    amounts = signed_area(prisms.corners) * (prisms.length if is_finite(magnet) else 1)
    each = prisms.remanence * amounts * (abs(prisms.centre).min() / prisms.centre) ** (n + 1)
    return bool(abs(each.sum()) * UNITS < abs(each).sum())


def unless_blocks(magnet: Magnet) -> str | None:
    return None if has_blocks(magnet) else "needs blocks, and a continuous ring has none. Use arcs"


def unless_several_rings(magnet: Magnet) -> str | None:
    if magnet.mirrored == (False,):
        return "needs two [[ring]] tables, or one with mirror = true. Leave it out"
    return None


def unless_blocks_in_centred_shield(magnet: Magnet) -> str | None:
    if magnet.shield_offset is not None:
        return "needs a centred shield. Leave shield_offset out"
    return unless_blocks(magnet)


def zero_if_continuous(magnet: Magnet) -> str | None:
    is_linear = magnet.model.magnets != "anisotropic" and magnet.model.shield != "saturating"
    if _is_continuous_ring(magnet) and is_linear:
        return "a continuous ring makes one order only. Use blocks, or another goal"
    return None


def zero_image(magnet: Magnet) -> str | None:
    if magnet.model.shield == "none":
        return "there is no shield. Give R, or use total_error"
    return zero_if_continuous(magnet)


def zero_outside(magnet: Magnet) -> str | None:
    if _is_continuous_ring(magnet) and magnet.mu_magnet is None and not is_finite(magnet):
        return "a rigid continuous ring has no field outside. Give a grade"
    return None


def zero_beyond_shield(magnet: Magnet) -> str | None:
    if magnet.model.shield == "ideal":
        return "an ideal shield lets nothing through. Give its thickness and shield_material"
    return zero_outside(magnet)


def _is_continuous_ring(magnet: Magnet) -> bool:
    return magnet.single_ring is not None and not has_blocks(magnet)


def usual_strength(magnet: Magnet) -> Usual:
    if not isinstance(magnet.k, int) or magnet.k >= 20:
        return Usual(-np.inf, np.inf)
    bore = min(extremes(x)[0] for x in [ring.r_i for ring in magnet.rings] or [magnet.r_ref])
    most = USUAL_FIELD.high / max(bore, 1e-4) ** (magnet.k - 2)
    return Usual(0.0, most, USUAL_FIELD.units if magnet.k == 2 else ())


def usual_integrated_strength(magnet: Magnet) -> Usual:
    at_centre = usual_strength(magnet)
    return Usual(at_centre.low, at_centre.high * USUAL["length"].high)


def of_main_orders(magnet: Magnet) -> Iterator[Caution]:
    """For any result that states errors."""
    ks = [ring.k for ring in magnet.rings]
    if "main_orders" in magnet.given or any(map(is_traced, ks)):
        return
    if any(np.any(k != ks[0]) for k in ks[1:]):
        orders = list(dict.fromkeys(int(np.max(k)) - 1 for k in ks))
        yield Caution(
            "rings-differ-in-k",
            "The rings differ in k, and every order but the main one counts as an error. If each "
            f"ring's order is wanted, give main_orders = {orders}. If the others only correct the "
            f"first, give main_orders = {orders[:1]}.",
        )


def cancelled(magnet: Magnet) -> Caution:
    """Why what is taken against the main order has no value."""
    if len(magnet.rings) < 2:
        return Caution(
            "weak-main-order",
            "The blocks make no field of the main order, or it cancels, so there are no errors in "
            "units. Check k. If they are several magnets, give each as a [[ring]], or on its own.",
        )
    strength = "integrated_strength" if is_finite(magnet) else "strength"
    return Caution(
        "main-order-cancels",
        "The main order cancels between the rings, so the whole magnet has no errors in units. "
        f"Take them ring by ring, as in ring1.total_error and ring1.{strength}.",
    )


def if_shield_has_ends(magnet: Magnet, random_error: Any) -> Iterator[Caution]:
    if magnet.shield_length is not None:
        yield Caution(
            "shield-taken-as-endless",
            "random_error takes the shield as an endless, linear tube. `halbax tolerance` counts "
            "its ends.",
        )


def if_far_centre(magnet: Magnet, centre_offset: Any) -> Iterator[Caution]:
    if not is_traced(magnet.r_ref) and extremes(centre_offset)[1] > extremes(magnet.r_ref)[0] / 4:
        yield Caution(
            "far-centre",
            "The magnetic centre is over a quarter of r_ref from the axis, where centre_offset and "
            "errors after alignment are rough. If the order below the main one is wanted, add it "
            "to main_orders.",
        )


def if_no_order_leads(magnet: Magnet, total_error: Any) -> Iterator[Caution]:
    if magnet.single_ring is not None or not extremes(total_error)[1] > UNITS:
        return
    if magnet.rings:
        message = "Other orders are stronger than the main one. Check each ring's k and psi."
    elif extremes(total_error)[1] > 10 * UNITS:  # so k is not that of the strongest order
        message = "Other orders are far stronger than the main one. Check k, or leave it out."
    else:  # the reader of a table may have filled in k
        message = (
            "Other orders together are stronger than the main one, so errors in units say little. "
            "If these blocks are shims, or part of a magnet, read the multipoles in tesla, or add "
            "the other blocks. If they are a whole magnet, check their easy axes, which are angles "
            "from the x axis, and any k that you gave."
        )
    yield Caution("weak-main-order", message)


def if_not_dipole(magnet: Magnet, inhomogeneity: Any) -> Iterator[Caution]:
    if has_nan(inhomogeneity) and (magnet.k is None or extremes(magnet.k)[1] > 2):
        yield Caution(
            "not-a-dipole",
            "inhomogeneity has no value where the main order is not the dipole. Use total_error.",
        )


def if_saturated(magnet: Magnet, wall_flux: Any) -> Iterator[Caution]:
    flux, table = extremes(wall_flux)[1], magnet.given.get("bh_curve")
    if table and flux > table[-1][1]:
        yield Caution(
            "beyond-bh-curve",
            f"wall_flux is {flux:.3g} T, and bh_curve ends at {table[-1][1]:.3g} T. Beyond that "
            "the curve is a guess, and so is the stray field. Give its points at higher fields.",
        )
    if not flux > 0 or flux <= (limit := flux_limit(magnet)):
        return
    material = "its steel" if "bh_curve" in magnet.given else magnet.shield_material or "steel"
    effect = (
        "The figures follow its B-H curve, but here the stray field rises steeply with the flux, "
        "and differs between batches of steel. For a margin, use a thicker wall."
        if magnet.model.shield == "saturating"
        else "With mu_shield the wall is linear, so the real stray field will be higher. Use a "
        "thicker wall; or to follow the B-H curve, give shield_material without mu_shield."
    )
    yield Caution(
        "wall-saturates",
        f"wall_flux is {flux:.3g} T, and {material} nears saturation above {limit:.3g} T. {effect}",
    )


def flux_limit(magnet: Magnet) -> float:
    """The B in T above which the magnet's wall counts as saturated."""
    if isinstance(shield := shield_of(magnet), SaturatingShield):
        return shield.flux_limit
    return SHIELD_MATERIALS[magnet.shield_material or "steel"].flux_limit


def if_demagnetised(magnet: Magnet, share: Any) -> Iterator[Caution]:
    if (largest := extremes(share)[1]) > 0:
        yield Caution(
            "demagnetised",
            f"The reverse field exceeds the coercivity in {100 * largest:.2g} % of the magnet, "
            "which the linear model ignores. Use a grade of higher coercivity.",
        )
    if (block := proportions_of(magnet).uncut) is not None:
        yield Caution(
            "block-not-convex",
            f"demagnetised_share has no value, as block {block} is too far from convex. Split it.",
        )


def has_nan(value: Any) -> bool:
    """False for what is absent or traced."""
    return value is not None and not is_traced(value) and bool(np.isnan(np.asarray(value)).any())
