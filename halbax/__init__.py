"""Fields and multipoles of Halbach permanent-magnet rings inside a cylindrical iron shield.

Importing halbax turns on JAX's float64, unless ``JAX_ENABLE_X64`` is set. The names below load on
first use, so that ``halbax --help`` does not wait for JAX.
"""

import importlib as _importlib
import os as _os
import sys as _sys
import typing as _typing

from halbax._moved import MovedModules as _MovedModules
from halbax._version import __version__ as __version__

if _typing.TYPE_CHECKING:
    from halbax import export, formulas, plot, published
    from halbax._engines.optimize import OptimizeResult, optimize
    from halbax._engines.scan import ScanResult, open_scan, scan
    from halbax._engines.shim import ShimResult, shim
    from halbax._engines.sort import SortResult, sort
    from halbax._engines.tolerance import ToleranceResult, tolerance
    from halbax._engines.trim import TrimResult, trim
    from halbax._errors import HalbaxError, HalbaxWarning, InputError
    from halbax._magnet.blocks import Blocks
    from halbax._magnet.design import Design
    from halbax._magnet.relaxed import relaxed
    from halbax._magnet.stack import Stack
    from halbax._metrics.field import field
    from halbax._metrics.forces import Forces, forces
    from halbax._metrics.metrics import metrics
    from halbax._metrics.multipoles import Multipoles, multipoles
    from halbax._metrics.profile import profile
    from halbax._study.axes import Range
    from halbax._study.block_reading import read_blocks
    from halbax._study.files import load, save
    from halbax._study.study import Study

__all__ = [
    "Blocks",
    "Design",
    "Forces",
    "HalbaxError",
    "HalbaxWarning",
    "InputError",
    "Multipoles",
    "OptimizeResult",
    "Range",
    "ScanResult",
    "ShimResult",
    "SortResult",
    "Stack",
    "Study",
    "ToleranceResult",
    "TrimResult",
    "export",
    "field",
    "forces",
    "formulas",
    "load",
    "metrics",
    "multipoles",
    "open_scan",
    "optimize",
    "plot",
    "profile",
    "published",
    "read_blocks",
    "relaxed",
    "save",
    "scan",
    "shim",
    "sort",
    "tolerance",
    "trim",
]

_SUBMODULES = ("export", "formulas", "plot", "published")
_HOMES = {
    "_engines.optimize": ("OptimizeResult", "optimize"),
    "_engines.scan": ("ScanResult", "open_scan", "scan"),
    "_engines.shim": ("ShimResult", "shim"),
    "_engines.sort": ("SortResult", "sort"),
    "_engines.tolerance": ("ToleranceResult", "tolerance"),
    "_engines.trim": ("TrimResult", "trim"),
    "_errors": ("HalbaxError", "HalbaxWarning", "InputError"),
    "_magnet.blocks": ("Blocks",),
    "_magnet.design": ("Design",),
    "_magnet.relaxed": ("relaxed",),
    "_magnet.stack": ("Stack",),
    "_metrics.field": ("field",),
    "_metrics.forces": ("Forces", "forces"),
    "_metrics.profile": ("profile",),
    "_metrics.metrics": ("metrics",),
    "_metrics.multipoles": ("Multipoles", "multipoles"),
    "_study.axes": ("Range",),
    "_study.block_reading": ("read_blocks",),
    "_study.files": ("load", "save"),
    "_study.study": ("Study",),
}

_sys.meta_path.append(_MovedModules())

if "JAX_ENABLE_X64" not in _os.environ:
    if "jax" in _sys.modules:
        _sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        _os.environ["JAX_ENABLE_X64"] = "1"  # JAX reads it when it is imported


def __getattr__(name: str) -> object:
    if name in _SUBMODULES:
        return _importlib.import_module(f"halbax.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(_importlib.import_module(f"halbax.{home}"), name)
    raise AttributeError(f"module 'halbax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
