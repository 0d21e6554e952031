"""Pictures of magnets and of results, in matplotlib.

Each function draws on the axes `ax`, or on a new figure, and returns those axes. Values are drawn
in the units of the labels, such as mm. docs/reference/plots.md shows them all.
"""

import importlib as _importlib
from typing import TYPE_CHECKING

from halbax.plot._axial_section import axial_section
from halbax.plot._cross_section import cross_section
from halbax.plot._error_map import error_map
from halbax.plot._profile import profile
from halbax.plot._spectrum import spectrum
from halbax.plot._view_3d import view_3d

if TYPE_CHECKING:
    from halbax.plot._assembly import assembly
    from halbax.plot._front import pareto_front
    from halbax.plot._maps import optimizer_path, scan_map
    from halbax.plot._spread import distribution, spread

__all__ = [
    "assembly",
    "axial_section",
    "cross_section",
    "distribution",
    "error_map",
    "optimizer_path",
    "pareto_front",
    "profile",
    "scan_map",
    "spectrum",
    "spread",
    "view_3d",
]

# Pictures of results load their engines, which a picture of a magnet does without.
_HOMES = {"assembly": "_assembly", "pareto_front": "_front", "optimizer_path": "_maps"}
_HOMES |= {"scan_map": "_maps", "distribution": "_spread", "spread": "_spread"}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'halbax.plot' has no attribute {name!r}")
    return getattr(_importlib.import_module(f"halbax.plot.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
