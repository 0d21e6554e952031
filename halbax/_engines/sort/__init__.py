"""Choose which measured block goes into which slot, and which way up."""

from halbax._engines.sort.result import SortResult
from halbax._engines.sort.run import sort

__all__ = ["SortResult", "sort"]
