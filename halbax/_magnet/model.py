"""The name of the physics that a magnet's parameters call for."""

from typing import NamedTuple

MAGNET_MODELS = ("rigid", "permeable", "anisotropic")  # each includes those before it


class Model(NamedTuple):
    """The physics behind a result."""

    magnets: str  # "rigid", "permeable" or "anisotropic"
    shield: str  # "none", "ideal", "real" for a linear wall, or "saturating"

    def __str__(self) -> str:
        return f"{self.magnets} magnets, {'no' if self.shield == 'none' else self.shield} shield"
