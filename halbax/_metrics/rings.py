"""The metrics of rings' parts in one solved magnet. One program serves all its rings."""

from collections.abc import Iterable

from jax import Array

from halbax._metrics.staged import Staged
from halbax._metrics.table import find_metric
from halbax._physics.parts import RingPart
from halbax._physics.solved import Solved


def part_metrics(staged: Staged, part: RingPart, names: Iterable[str]) -> dict[str, float]:
    """The names are plain, such as "total_error". The magnet may be the blocks of a stack."""
    found = staged.read(_of_part, ("ring",), part, static=(tuple(names),), label="each ring")
    return {name: float(value) for name, value in found.items()}


def _of_part(model: Solved, names: tuple[str, ...], part: RingPart) -> dict[str, Array]:
    ring = model.part(part)
    return {name: find_metric(name).of(ring) for name in names}
