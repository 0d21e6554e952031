"""What a result takes for granted about the third dimension and the steel, in words."""

from halbax._magnet.base import Magnet
from halbax._magnet.parameters import SHIELD_ENDS
from halbax._magnet.values import is_finite

ENDLESS = "This is for an endless magnet (2D). A short one is weaker: give its `length`."


def assumptions(magnet: Magnet) -> list[str]:
    """The lines to show beside every result for this magnet. They are notes, not warnings."""
    lines = [ENDLESS]
    if is_finite(magnet):
        lines = [f"This is for a magnet of finite length (3D){_of_shield(magnet)}."]
    if is_finite(magnet) and magnet.model.magnets != "rigid":
        lines.append(
            "With recoil in 3D, a harmonic may be off by a unit, or by what a caution says. "
            "A higher `resolution` refines it."
        )
    if magnet.aperture is not None:
        lines.append("If r_ref is beyond the aperture, integrals along z are of H, and not of B.")
    if magnet.model.shield == "saturating":
        curve = "your `bh_curve`" if magnet.bh_curve else "a typical B-H curve of its material"
        lines.append(f"The wall follows {curve}, with no hysteresis, seams or welds.")
    return lines


def _of_shield(magnet: Magnet) -> str:
    if magnet.R is None:
        return ""
    if magnet.aperture is not None:
        return ", in a can whose caps join its wall with no gap"
    if magnet.given.keys() & SHIELD_ENDS:
        return ", in a shield tube with open ends"
    return (
        ", in an endless shield tube. The ends of a real one decide its stray field and its wall "
        "flux: give `overhang`"
    )
