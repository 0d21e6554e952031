"""The name of the physics that a magnet's parameters call for."""

from typing import NamedTuple, Self


class Model(NamedTuple):
    """The physics behind a result."""

    magnets: str  # "rigid" or "permeable"
    shield: str  # "none", "ideal" or "real"

    def __str__(self) -> str:
        return f"{self.magnets} magnets, {'no' if self.shield == 'none' else self.shield} shield"

    @classmethod
    def of(cls, mu_magnet: object, R: object, thickness: object) -> Self:
        shield = "none" if R is None else "ideal" if thickness is None else "real"
        return cls("rigid" if mu_magnet is None else "permeable", shield)
