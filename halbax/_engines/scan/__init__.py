"""Walk the grid of a study, tile by tile. docs/methods/search.md explains the method."""

from halbax._engines.scan.chart import Chart, Landscape
from halbax._engines.scan.result import ScanResult
from halbax._engines.scan.run import job_for, landscape, open_scan, run_job, scan

__all__ = [
    "Chart",
    "Landscape",
    "ScanResult",
    "job_for",
    "landscape",
    "open_scan",
    "run_job",
    "scan",
]
