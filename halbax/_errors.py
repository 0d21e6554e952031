"""The exceptions, cautions and warnings of halbax, and help in wording them."""

import difflib
import importlib
import warnings
from collections.abc import Iterable
from numbers import Integral
from types import ModuleType
from typing import Any, Self


class HalbaxError(Exception):
    """A failure that halbax can explain. The command line exits with 1."""


class InputError(HalbaxError, ValueError):
    """Bad input; the message names the cause and the fix. The command line exits with 2."""


class Caution(str):
    """What a user should know beside a result: the message itself, with a `code`.

    The code names the kind, such as "wall-saturates", and stays when the wording changes.
    """

    code: str

    def __new__(cls, code: str, message: str) -> Self:
        caution = super().__new__(cls, message)
        caution.code = code
        return caution

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.code, str(self))

    @property
    def labelled(self) -> str:
        return f"{self} [{self.code}]"


class HalbaxWarning(UserWarning):
    """A result stands, but lies near a limit of the model. `code` names the kind of limit."""

    code = ""


def warn(cautions: Iterable[Caution]) -> None:
    """Raise each caution once as a `HalbaxWarning`, at the caller of the public function."""
    for caution in dict.fromkeys(cautions):
        warning = HalbaxWarning(caution.labelled)
        warning.code = caution.code
        warnings.warn(warning, stacklevel=3)


def cautions_to_dict(cautions: Iterable[Caution]) -> dict[str, list[Any]]:
    """A result's JSON keys: `warnings` has the messages, and `cautions` their codes too."""
    records = [{"code": caution.code, "message": str(caution)} for caution in cautions]
    return {"warnings": [record["message"] for record in records], "cautions": records}


def unknown_name(
    what: str, name: object, known: Iterable[str], *, fix: str = "", listing: str = ""
) -> InputError:
    """Make the error for a name that is not among `known`, with a `fix` or the nearest match."""
    names = list(known)
    by_lower_case = {candidate.lower(): candidate for candidate in names}
    typed = str(name).lower()
    nearest = difflib.get_close_matches(typed, by_lower_case, n=1, cutoff=0.5)
    hint = f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
    if typed in by_lower_case:
        hint += " Names are case-sensitive."
    if fix:
        hint = f"{hint} {fix}" if typed in by_lower_case else f" {fix}"
    return InputError(f"Unknown {what} {name!r}.{hint} Choose from: {listing or ', '.join(names)}.")


def check_whole(name: str, value: object, low: int, high: int) -> None:
    """Raise unless an argument is an integer from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(
            f"{name} = {value!r} is not allowed. Give a whole number from {low} to {high:,}."
        )


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise HalbaxError(
            f"This needs the package {module.partition('.')[0]!r}. "
            f'Install it from your halbax checkout with: pip install ".[{extra}]"'
        ) from error


def file_exists(path: object) -> InputError:
    return InputError(f"{path} exists. Choose another name, or pass overwrite=True.")
