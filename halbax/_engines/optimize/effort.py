"""How long each part of a search goes on."""

from typing import NamedTuple

from halbax._engines.optimize.batch import Stage
from halbax._engines.optimize.loop import Effort


class Phase(NamedTuple):
    effort: Effort  # of a goal that is smooth
    softnesses: tuple[float, ...]  # the stages of one that has a peak to peak

    def stages(self, is_smoothed: bool, lead: float) -> list[Stage]:
        """Only the last stage may give up, as a softer cost reads higher than the lead's did."""
        *soft, last = (
            [
                Stage(
                    self.effort._replace(precision=max(self.effort.precision, _DETAIL * softness)),
                    softness,
                )
                for softness in self.softnesses
            ]
            if is_smoothed
            else [Stage(self.effort, 1.0)]
        )
        return [*soft, last._replace(effort=last.effort._replace(lead=lead))]


_DETAIL = 1e-3  # a gain so far below the softness is lost in the smoothing

HEAT = Phase(Effort(steps=7, precision=1e-6), (0.03,))
SURVEY = Phase(Effort(steps=40, precision=1e-6), (0.03,))  # it need only find the basins
FINISH = Phase(Effort(steps=120, precision=1e-10), (1e-3, 1e-5))
# A large stack has one descent for each start, as every new one must learn the curvature again.
LONG = Phase(Effort(steps=1000, precision=1e-8), (0.3, 0.1, 0.03))
