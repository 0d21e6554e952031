"""Elements for MAD-X, Xsuite and the Accelerator Toolbox."""

from collections.abc import Iterable
from typing import Any

from halbax._errors import InputError, warn
from halbax._magnet.base import Magnet
from halbax._metrics.cautions import cautions
from halbax.export._inputs import DEFAULT_NAME, Quantity, check_name, read_rigidity
from halbax.export._madx_keywords import MADX_KEYWORDS
from halbax.export._notes import as_lines
from halbax.export._script import Call
from halbax.export._strengths import MADX_ORDERS, Strengths


def madx(
    magnet: Magnet,
    *,
    length: Quantity | None = None,
    rigidity: Quantity | None = None,
    momentum: str | None = None,
    charge: float | None = None,
    name: str = DEFAULT_NAME,
    orders: int = MADX_ORDERS,
) -> str:
    """MAD-X input that defines `name`: a thin MULTIPOLE.

    A MULTIPOLE's dipole term bends the reference orbit and gives no kick. So where there is one,
    `name` is a SEQUENCE of the element's length, with a TKICKER and a MULTIPOLE at its centre.

    Args:
        length: In m, or a text such as "100 mm": how much of an endless magnet to take. A magnet
            that has a length gives its integrated strengths whatever this is, and by default
            spreads them over its effective length.
        rigidity: Bρ = p / q in T·m: negative for a negative charge.
        momentum, charge: Instead of `rigidity`, a text such as "3 GeV/c", and the charge in
            elementary charges: +1 by default.
        name: Letters, digits, dots and underscores.
        orders: Keep the orders n = 1 … `orders`. MAD-X takes at most 20.
    """
    beam = read_rigidity(rigidity, momentum, charge)
    strengths = Strengths.of(magnet, length, beam, orders)
    warned = [*cautions(magnet, {}), *strengths.thin_lens_cautions()]
    text = madx_text(strengths, name, warned)
    warn(warned)
    return text


def xsuite(
    magnet: Magnet,
    *,
    length: Quantity | None = None,
    rigidity: Quantity | None = None,
    momentum: str | None = None,
    charge: float | None = None,
    orders: int = MADX_ORDERS,
) -> Any:
    """A thin `xtrack.Multipole`, whose dipole term is a real kick. The arguments are `madx`'s."""
    beam = read_rigidity(rigidity, momentum, charge)
    strengths = Strengths.of(magnet, length, beam, orders)
    element = xsuite_call(strengths).build()
    warn([*cautions(magnet, {}), *strengths.thin_lens_cautions()])
    return element


def at(
    magnet: Magnet,
    *,
    length: Quantity | None = None,
    rigidity: Quantity | None = None,
    momentum: str | None = None,
    charge: float | None = None,
    name: str = DEFAULT_NAME,
    orders: int = MADX_ORDERS,
) -> Any:
    """A thick, straight `at.Multipole` for pyAT. The arguments are `madx`'s."""
    beam = read_rigidity(rigidity, momentum, charge)
    strengths = Strengths.of(magnet, length, beam, orders)
    element = at_call(strengths, name).build()
    warn([*cautions(magnet, {}), *strengths.cautions])
    return element


def xsuite_call(strengths: Strengths) -> Call:
    lens = strengths.thin_lens()
    keywords = {"knl": lens.real.tolist(), "ksl": lens.imag.tolist(), "length": strengths.length}
    return Call("xtrack", "Multipole", (), keywords)


def at_call(strengths: Strengths, name: str) -> Call:
    check_name(name)
    polynomial = strengths.polynomial
    keywords = {"poly_a": polynomial.imag.tolist(), "poly_b": polynomial.real.tolist()}
    return Call("at", "Multipole", (name, strengths.length), keywords)


def madx_text(strengths: Strengths, name: str, warned: Iterable[str]) -> str:
    check_name(name)
    if name.lower() in MADX_KEYWORDS:
        raise InputError(f'name = {name!r} is a word of MAD-X. Choose another, such as "{name}1".')
    if len(strengths.polynomial) > MADX_ORDERS:
        raise InputError(f"MAD-X takes no order above n = {MADX_ORDERS}. Lower `orders` to that.")
    dipole, *others = strengths.thin_lens().tolist()
    length = strengths.length
    lines = [f"! {line}" for line in as_lines(strengths.notes, warned)]
    if not dipole:
        return "\n".join([*lines, _multipole(name, length, others), ""])
    lines += [
        "! The dipole term is a kicker, since a MULTIPOLE would bend the reference orbit instead.",
        f"{name}.kick: TKICKER, LRAD={length!r}, "
        f"HKICK={0.0 - dipole.real!r}, VKICK={dipole.imag!r};",
        _multipole(f"{name}.poles", length, others),
        f"{name}: SEQUENCE, L={length!r};",
        *(f"  {name}.{part}, AT={length / 2!r};" for part in ("kick", "poles")),
        "ENDSEQUENCE;",
    ]
    return "\n".join([*lines, ""])


def _multipole(name: str, length: float, above_dipole: list[complex]) -> str:
    def listed(values: Iterable[float]) -> str:
        return "{" + ", ".join(repr(value) if value else "0" for value in (0, *values)) + "}"

    return (
        f"{name}: MULTIPOLE, LRAD={length!r},\n"
        f"  KNL={listed(term.real for term in above_dipole)},\n"
        f"  KSL={listed(term.imag for term in above_dipole)};"
    )
