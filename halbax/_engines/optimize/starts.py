"""Where a search starts."""

import math
from collections.abc import Sequence

import numpy as np

from halbax._engines.optimize.batch import Start
from halbax._engines.optimize.space import FEW_BLOCK_COUNTS, SearchSpace


def spread(space: SearchSpace, wanted: int | None, seed: int) -> list[Start]:
    """Starts as a Latin hypercube in each cell. Of many costly block counts, only a few get some.

    A large stack begins at the middle of its ranges, as random rings mostly collide.
    """
    random = np.random.default_rng(seed)
    variables = len(space.formulation.variables)
    cells = space.cells
    if (
        space.is_costly
        and not (wanted or space.starts_centred)
        and len(space.block_counts) > FEW_BLOCK_COUNTS
    ):
        ranks = np.geomspace(1, len(space.block_counts), FEW_BLOCK_COUNTS // 2).round() - 1
        chosen = space.block_counts[ranks.astype(int)]
        cells = [cell for cell in cells if cell.blocks and cell.blocks[0] in chosen]
    if space.is_rough and not wanted:  # the other block counts start from its optimum
        cells = list({cell.choices: cell for cell in cells}.values())
    least = 2 if space.is_slow else 4
    shares = [5 * least if cell.is_relaxed else least for cell in cells]
    group = 1 if space.is_costly else space.least_starts
    filled = group * math.ceil(max(sum(shares), 4) / group)
    total = wanted or (len(cells) if space.starts_centred else filled)
    starts = []
    for cell, share in zip(cells, shares, strict=True):
        has_room = cell.is_relaxed or space.bounds
        count = max(1, total * share // sum(shares)) if has_room else 1
        strata = random.permuted(np.tile(np.arange(count), (variables, 1)), axis=1).T
        places = (strata + random.random(strata.shape)) / count
        places[0] = space.centre if space.starts_centred else places[0]
        starts += [Start(space, cell, x) for x in places]
    return starts


def family_of(start: Start) -> tuple[SearchSpace, object]:
    """Starts of one family differ only in their block counts and their places."""
    return start.space, start.cell.choices


def middle_of_each_family(starts: Sequence[Start]) -> list[Start]:
    families: dict[object, list[Start]] = {}
    for start in starts:
        families.setdefault(family_of(start), []).append(start)
    return [family[len(family) // 2] for family in families.values()]
