"""`relaxed`: a design whose M is a real number, so that a gradient can choose it."""

from typing import Any

from halbax._errors import InputError
from halbax._magnet.base import shield_of
from halbax._magnet.design import Design
from halbax._magnet.shapes import SymmetricShape
from halbax._magnet.values import shape_of


class Relaxed(Design):
    """A `Design` from `relaxed`."""

    is_relaxed = True

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        if cause := _why_not_smooth(self):
            what, fix = cause
            raise InputError(f"{what} has no smooth form in M. {fix}, or loop over whole M.")

    def __repr__(self) -> str:
        return f"relaxed({super().__repr__()})"


def relaxed(design: Design) -> Design:
    """The same design, whose M may be any real number: in `replace`, and under `jax.grad`.

    The closed forms of a rigid ring are smooth in M above 2k − 2, and exact at every whole M. So
    `metrics` gives the main field, the errors and the dimensions. A single harmonic, the field,
    recoil, rotated cubes and a shield that has ends or saturates need whole blocks, and are refused
    by name. Round M in the design that you started from to get those.

    >>> ring = relaxed(Design(r_i=0.01, r_o=0.02, R=0.025, M=8, k=2))
    >>> ring.replace(M=8.5).M
    8.5
    """
    if not isinstance(design, Design):
        raise InputError(
            f"relaxed takes one ring, a halbax.Design, not a {type(design).__name__}: only that "
            "has a smooth form in M. halbax.optimize chooses the M of each ring of a stack."
        )
    return Relaxed(**design.given)


def _why_not_smooth(design: Design) -> tuple[str, str] | None:
    """What has no form for a real M, and what to do."""
    if not isinstance(shape_of(design), SymmetricShape):
        return f'shape = "{design.shape}"', 'Use "trapezoid", "cube" or "arc"'
    if design.model.magnets != "rigid":
        return "Recoil, from a grade or mu_magnet,", 'Give mu_magnet = "rigid"'
    if design.aligned:
        return "aligned", "Leave it out"
    shield = shield_of(design)
    if shield and shield.is_finite:
        return "A shield with ends", "Leave shield_length, overhang and aperture out"
    if shield and shield.saturates:
        return "A wall that saturates", "Give mu_shield for a linear one"
    return None
