"""Find the best design of a study by gradient.

`run` is the entry. `space`, `targets` and `problem` restate the study as a function on the unit
box, and `search` and `front` decide where to start. `loop` minimises any such function: `descent`
steps with optax's L-BFGS, and `projection` keeps the steps within the limits. Where a solve is
costly, `trust_region` has the loop descend a `surrogate` instead. `user_optimizer` runs the user's
own optimiser first. `limits` and `report` make the `result`.
"""

from halbax._engines.optimize.result import OptimizeResult
from halbax._engines.optimize.run import optimize

__all__ = ["OptimizeResult", "optimize"]
