"""Read what an export needs besides the magnet: its length, its name, and the beam's rigidity."""

import keyword
import re

import jax
import numpy as np

from halbax._errors import InputError
from halbax._magnet.base import Magnet
from halbax._units import LENGTH, NUMBER, Kind, to_si

Quantity = float | str

DEFAULT_NAME = "halbach"
_LIGHT_SPEED = 299_792_458.0  # m/s
_PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}

_RIGIDITY = Kind("rigidity", "T*m", "T*m", {"kG*m": 0.1, "G*cm": 1e-6})
_MOMENTUM = Kind(
    "momentum",
    "eV/c",
    "GeV/c",
    {f"{prefix}eV{per_c}": x for per_c in ("/c", "") for prefix, x in _PREFIXES.items()},
    needs_unit=True,
)


def read_length(length: Quantity | None, magnet: Magnet) -> float | None:
    """The length that was given, in m. Only a magnet that has its own can do without."""
    if length is None:
        if magnet.length is None:
            raise InputError(
                'This magnet is endless, so the export needs a length, such as "100 mm". Give it '
                "in the design, where its ends are computed too, or to the export."
            )
        return None
    metres = to_si("length", _plain(length), LENGTH, bare_is_si=True)
    if metres <= 0:
        raise InputError(f'length = {length} is not positive. Give one such as "100 mm".')
    return metres


def read_rigidity(
    rigidity: Quantity | None, momentum: str | None, charge: Quantity | None
) -> float:
    """Bρ = p / q in T·m, with the sign of the charge."""
    if (rigidity is None) == (momentum is None):
        raise InputError(
            'Give either the beam\'s rigidity, such as "10 T m", or its momentum, such as '
            '"3 GeV/c", and not both.'
        )
    if momentum is None:
        if charge is not None:
            raise InputError(
                "charge goes with momentum. A rigidity carries the sign of the charge itself: "
                "give a negative one for electrons."
            )
        return _nonzero("rigidity", rigidity, _RIGIDITY)
    if (pc := to_si("momentum", _plain(momentum), _MOMENTUM)) <= 0:
        raise InputError(
            f"momentum = {momentum} is not positive. For negative particles, give charge = -1."
        )
    return pc / _LIGHT_SPEED / _nonzero("charge", 1 if charge is None else charge, NUMBER)


def check_name(name: str) -> None:
    """Raise unless `name` is only ever a name, in MAD-X and in Python alike."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_.]{0,31}", name):
        raise InputError(
            f"name = {name!r} is not allowed. Start with a letter, and use at most 32 letters, "
            'digits, dots and underscores, as in "pmq.1".'
        )
    if keyword.iskeyword(name):
        raise InputError(f'name = {name!r} is a keyword. Choose another, such as "{name}1".')


def _nonzero(key: str, value: object, kind: Kind) -> float:
    if (number := to_si(key, _plain(value), kind)) == 0:
        raise InputError(f"{key} = {value} is not allowed. Give a positive or a negative {key}.")
    return number


def _plain(value: object) -> object:
    """A scalar NumPy or JAX array as a Python number. Subclasses may carry a unit, and stay."""
    is_array = type(value) is np.ndarray or isinstance(value, jax.Array)
    return np.asarray(value).item() if is_array and np.ndim(value) == 0 else value  # type: ignore[arg-type]
