"""Metrics of the blocks' corners alone, such as the clearance, as the blocks move."""

from typing import Any

from halbax._engines.response.assembly import Assembly, shield_centre
from halbax._magnet.blocks import Blocks
from halbax._metrics.table import find_metric

_GROWTH = 1e-3


def is_geometric(name: str) -> bool:
    return find_metric(name).reads == ("corners",)


def geometric_value(name: str, blocks: Blocks) -> Any:
    of_dimensions = find_metric(name).of_dimensions
    assert of_dimensions is not None
    return of_dimensions(blocks)


def outward_slope(name: str, assembly: Assembly) -> float:
    """Its change per m of the outermost corner, as the blocks swell about the shield's axis."""
    spokes = assembly.prisms.corners - shield_centre(assembly.blocks)
    before, after = (
        geometric_value(name, x.blocks) for x in (assembly, assembly.moved(_GROWTH * spokes))
    )
    return float((after - before) / (_GROWTH * abs(spokes).max()))
