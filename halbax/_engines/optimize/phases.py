"""How long each part of a search goes on."""

from typing import NamedTuple

from halbax._engines.optimize.batch import DescentStage
from halbax._engines.optimize.loop import Budget
from halbax._engines.optimize.space import SearchSpace


class Phase(NamedTuple):
    budget: Budget  # for a goal that is smooth
    softnesses: tuple[float, ...]  # the stages for one that has a peak to peak
    detail: float = 1e-3  # a gain of this share of the softness ends a stage
    usual_steps: int | None = None  # for each variable, where the limit says little of the time

    def stages(self, is_smoothed: bool, incumbent: float) -> list[DescentStage]:
        """Only the last stage may give up, as a softer cost reads higher than the incumbent."""
        *soft, last = (
            map(self._stage, self.softnesses) if is_smoothed else [DescentStage(self.budget, 1)]
        )
        return [*soft, last._replace(budget=last.budget._replace(incumbent=incumbent))]

    def expected_steps(self, space: SearchSpace) -> int:
        usual = self.usual_steps and self.usual_steps * len(space.bounds)
        usual = 4 + len(space.bounds) if space.has_surrogate else usual
        return min(self.budget.steps, usual or self.budget.steps)

    def _stage(self, softness: float) -> DescentStage:
        precision = max(self.budget.precision, self.detail * softness)
        return DescentStage(self.budget._replace(precision=precision), softness)


SCREENING = Phase(Budget(steps=7, precision=1e-6), (0.03,))
# It need only find the basins, and the finish carries its stragglers on.
SURVEY = Phase(Budget(steps=40, precision=1e-6, stragglers=1 / 8), (0.03,))
FINISH = Phase(Budget(steps=120, precision=1e-10), (1e-3, 1e-5))


def only_phase(space: SearchSpace) -> Phase:
    """A large stack has one descent for each start, as a new one must learn the curvature again."""
    if space.base.model.magnets == "rigid":
        return Phase(Budget(steps=1000, precision=1e-8), (0.3, 0.1, 0.03), usual_steps=8)
    # The last few per cent would take half the steps, and each is a solve of the whole stack.
    return Phase(Budget(steps=1000, precision=1e-6), (0.3, 0.05), detail=1e-2, usual_steps=4)
