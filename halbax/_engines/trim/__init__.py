"""Turn and shift blocks, so that a design or a measured magnet meets its goal."""

from halbax._engines.trim.result import TrimResult
from halbax._engines.trim.run import trim

__all__ = ["TrimResult", "trim"]
