"""Fill trays with small cubes, so that a measured dipole becomes uniform."""

from halbax._engines.shim.result import ShimResult
from halbax._engines.shim.run import shim

__all__ = ["ShimResult", "shim"]
