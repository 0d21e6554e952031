"""Pictures of magnets and of results, in matplotlib.

Each function draws on the axes `ax`, or on a new figure, and returns those axes. Values are drawn
in the units of the labels, such as mm. docs/plots.md shows them all.
"""

from halbax.plot._assembly import assembly
from halbax.plot._cross_section import cross_section
from halbax.plot._front import pareto_front
from halbax.plot._maps import optimizer_path, scan_map
from halbax.plot._spectrum import spectrum
from halbax.plot._spread import distribution, spread

__all__ = [
    "assembly",
    "cross_section",
    "distribution",
    "optimizer_path",
    "pareto_front",
    "scan_map",
    "spectrum",
    "spread",
]
