"""Import paths of earlier releases, which lead to where each module is now."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_HOMES = {
    "halbax.formulas.elementary": "halbax._numerics.elementary",
    "halbax.formulas.linear": "halbax._numerics.linear",
    "halbax.formulas.logarithm": "halbax._numerics.logarithm",
    "halbax.formulas.outline": "halbax._numerics.outline",
    "halbax.formulas.panels": "halbax._physics.recoil.panels",
    "halbax.formulas.peak": "halbax._numerics.peak",
    "halbax.formulas.recoil": "halbax._physics.recoil.collocation",
}


class MovedModules:
    """A finder and loader for `sys.meta_path`. It loads nothing until an old path is imported."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _HOMES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_HOMES[module.__name__])
