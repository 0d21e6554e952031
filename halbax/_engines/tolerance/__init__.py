"""A Monte Carlo of rings with random assembly errors."""

from halbax._engines.tolerance.result import ToleranceResult
from halbax._engines.tolerance.run import tolerance

__all__ = ["ToleranceResult", "tolerance"]
