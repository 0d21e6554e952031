"""Elements for MAD-X, Xsuite and the Accelerator Toolbox."""

from collections.abc import Iterable, Iterator
from typing import Any

from halbax._errors import InputError, warn
from halbax._magnet.base import Magnet
from halbax._metrics.cautions import cautions
from halbax.export._inputs import DEFAULT_NAME, Quantity, check_name, read_rigidity
from halbax.export._madx_keywords import MADX_KEYWORDS
from halbax.export._notes import as_lines
from halbax.export._pieces import MADX_ORDERS
from halbax.export._script import Call, built
from halbax.export._strengths import Element, Strengths


def madx(
    magnet: Magnet,
    *,
    length: Quantity | None = None,
    rigidity: Quantity | None = None,
    momentum: str | None = None,
    charge: float | None = None,
    name: str = DEFAULT_NAME,
    orders: int = MADX_ORDERS,
    slices: int | None = None,
) -> str:
    """MAD-X input that defines `name`: a thin MULTIPOLE.

    A MULTIPOLE's dipole term bends the reference orbit and gives no kick. So where there is one,
    `name` is a SEQUENCE of the element's length, with a TKICKER and a MULTIPOLE at its centre.
    Rings that follow each other along z, and slices, are a SEQUENCE of `name.1`, `name.2`, …

    Args:
        length: In m, or a text such as "100 mm": how much of an endless magnet to take. A magnet
            that has a length gives its integrated strengths whatever this is, and by default
            spreads them over its effective length. Of several elements, it is that of their line.
        rigidity: Bρ = p / q in T·m: negative for a negative charge.
        momentum, charge: Instead of `rigidity`, a text such as "3 GeV/c", and the charge in
            elementary charges: +1 by default.
        name: Letters, digits, dots and underscores.
        orders: Keep the orders n = 1 … `orders`. MAD-X takes at most 20.
        slices: Cut the magnet and its fringes into so many equal elements, which follow the
            multipoles along z. By default there is one element a ring; 1 gives one for the whole.
    """
    beam = read_rigidity(rigidity, momentum, charge)
    strengths = Strengths.of(magnet, length, beam, orders, slices)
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
    slices: int | None = None,
) -> Any:
    """A thin `xtrack.Multipole`, whose dipole term is a real kick, or an `xtrack.Line` of them.

    The arguments are `madx`'s.
    """
    beam = read_rigidity(rigidity, momentum, charge)
    strengths = Strengths.of(magnet, length, beam, orders, slices)
    element = built(xsuite_call(strengths, DEFAULT_NAME))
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
    slices: int | None = None,
) -> Any:
    """A thick, straight `at.Multipole` for pyAT, or a list of them and of drifts.

    The arguments are `madx`'s.
    """
    beam = read_rigidity(rigidity, momentum, charge)
    strengths = Strengths.of(magnet, length, beam, orders, slices)
    element = built(at_call(strengths, name))
    warn([*cautions(magnet, {}), *strengths.cautions])
    return element


def xsuite_call(strengths: Strengths, name: str) -> Call:
    def call(element: Element | float) -> Call:
        if not isinstance(element, Element):
            return Call("xtrack", "Drift", (), {"length": element})
        lens = element.thin_lens()
        keywords = {"knl": lens.real.tolist(), "ksl": lens.imag.tolist(), "length": element.length}
        return Call("xtrack", "Multipole", (), keywords)

    if len(strengths.elements) == 1:
        return call(strengths.elements[0])
    line = dict(_with_drifts(strengths, name, is_thin=True))
    keywords = {"elements": list(map(call, line.values())), "element_names": list(line)}
    return Call("xtrack", "Line", (), keywords)


def at_call(strengths: Strengths, name: str) -> Call | list[Call]:
    def call(name: str, element: Element | float) -> Call:
        if not isinstance(element, Element):
            return Call("at", "Drift", (name, element), {})
        polynomial = element.polynomial
        keywords = {"poly_a": polynomial.imag.tolist(), "poly_b": polynomial.real.tolist()}
        return Call("at", "Multipole", (name, element.length), keywords)

    check_name(name)
    if len(strengths.elements) == 1:
        return call(name, strengths.elements[0])
    return [call(*named) for named in _with_drifts(strengths, name, is_thin=False)]


def madx_text(strengths: Strengths, name: str, warned: Iterable[str]) -> str:
    check_name(name)
    if name.lower() in MADX_KEYWORDS:
        raise InputError(f'name = {name!r} is a word of MAD-X. Choose another, such as "{name}1".')
    if any(len(element.polynomial) > MADX_ORDERS for element in strengths.elements):
        raise InputError(f"MAD-X takes no order above n = {MADX_ORDERS}. Lower `orders` to that.")
    lines = [f"! {line}" for line in as_lines(strengths.notes, warned)]
    if any(element.polynomial[0] for element in strengths.elements):
        lines += ["! A dipole term is a kicker, since a MULTIPOLE would bend the reference orbit."]
    places: dict[str, float] = {}
    for number, element in enumerate(strengths.elements, 1):
        own = name if len(strengths.elements) == 1 else f"{name}.{number}"
        dipole, *others = element.thin_lens().tolist()
        parts = [f"{own}.kick", f"{own}.poles"] if dipole else [own]
        if dipole:
            lines.append(
                f"{parts[0]}: TKICKER, LRAD={element.length!r}, "
                f"HKICK={0.0 - dipole.real!r}, VKICK={dipole.imag!r};"
            )
        lines.append(_multipole(parts[-1], element.length, others))
        places |= dict.fromkeys(parts, element.start + element.length / 2)
    if name not in places:
        lines.append(f"{name}: SEQUENCE, L={strengths.length!r};")
        lines += [*(f"  {part}, AT={place!r};" for part, place in places.items()), "ENDSEQUENCE;"]
    return "\n".join([*lines, ""])


def _with_drifts(
    strengths: Strengths, name: str, *, is_thin: bool
) -> Iterator[tuple[str, Element | float]]:
    """The named elements, and the lengths of the drifts before and after them."""
    reached, least = 0.0, 1e-9 * strengths.length
    for number, element in enumerate(strengths.elements, 1):
        start = element.start + is_thin * element.length / 2
        if start - reached > least:
            yield f"{name}.drift{number - 1}", start - reached
        yield f"{name}.{number}", element
        reached = start + (not is_thin) * element.length
    if strengths.length - reached > least:
        yield f"{name}.drift{len(strengths.elements)}", strengths.length - reached


def _multipole(name: str, length: float, above_dipole: list[complex]) -> str:
    def listed(values: Iterable[float]) -> str:
        return "{" + ", ".join(repr(value) if value else "0" for value in (0, *values)) + "}"

    return (
        f"{name}: MULTIPOLE, LRAD={length!r},\n"
        f"  KNL={listed(term.real for term in above_dipole)},\n"
        f"  KSL={listed(term.imag for term in above_dipole)};"
    )
