"""What the enclosures of its metrics say of a design, on a device or on the host."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from halbax._engines.scan.interpolated.table import Enclosure
from halbax._numerics.outline import namespace
from halbax._study.goal import Goal

# Whether it meets the requirements: surely not; not by the estimates; by the estimates; surely.
NO, UNLIKELY, LIKELY, SURE = np.arange(4, dtype=np.int8)
BEST, ESTIMATED, WORST = -1, 0, 1  # the ends of an enclosure, for what is to be small

Enclosures = Mapping[str, Enclosure]


def verdicts_of(goal: Goal, values: Enclosures) -> Any:
    """An estimate that is NaN decides nothing."""
    xp, verdicts = namespace(*(x.estimate for x in values.values())), SURE
    for r in goal.requirements:
        best, estimated, worst = (
            r.excess({r.name: values[r.name][1 + r.sign * end]}) for end in (BEST, ESTIMATED, WORST)
        )
        is_open = xp.where(estimated <= r.allowance, LIKELY, UNLIKELY)
        own = xp.where(worst <= r.allowance, SURE, xp.where(best > r.allowance, NO, is_open))
        verdicts = xp.minimum(verdicts, own)
    return verdicts


def is_undecided(verdicts: Any) -> Any:
    return (verdicts > NO) & (verdicts < SURE)


def costs_of(goal: Goal, values: Enclosures, end: int) -> list[Any]:
    """The costs, with each metric at its BEST, ESTIMATED or WORST."""
    chosen = {}
    for term in goal.terms:
        sign, value = (term if goal.is_pareto else goal.terms[0]).sign, values[term.name]
        chosen[term.name] = value[1 + sign * end]
        if term.scale is not None:
            where = namespace(term.scale, *value).where
            chosen[term.name] = where(term.scale > 0, chosen[term.name], value[1 - sign * end])
    return goal.costs(chosen)
