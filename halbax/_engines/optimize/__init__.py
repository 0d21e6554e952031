"""Find the best design of a study by gradient.

`run` is the entry. `space` and `targets` restate the study, `search` and `front` decide what to
solve, and `kernel` solves it: `descent` with optax, then `newton`. `report` makes the `result`.
"""

from halbax._engines.optimize.result import OptimizeResult
from halbax._engines.optimize.run import optimize

__all__ = ["OptimizeResult", "optimize"]
