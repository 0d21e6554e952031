"""Walk the grid of a study, tile by tile. docs/architecture.md explains the method."""

from halbax._engines.scan.landscape import Landscape, landscape
from halbax._engines.scan.result import ScanResult
from halbax._engines.scan.run import open_scan, scan

__all__ = ["Landscape", "ScanResult", "landscape", "open_scan", "scan"]
