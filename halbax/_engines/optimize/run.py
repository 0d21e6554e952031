"""`optimize`: check the arguments, search every variant of the study, and report."""

from collections.abc import Callable, Sequence

import jax
import optax
from jax import Array

from halbax._engines.optimize.front import trace_front
from halbax._engines.optimize.objective import Objective
from halbax._engines.optimize.report import report
from halbax._engines.optimize.result import OptimizeResult
from halbax._engines.optimize.search import Found, Outcome, Search, Settings
from halbax._engines.optimize.space import Space
from halbax._engines.optimize.targets import Aims
from halbax._errors import InputError, check_whole
from halbax._magnet.design import Design
from halbax._metrics.cautions import warn
from halbax._study.study import Study, check_is_study


def optimize(
    study: Study,
    *,
    objective: Callable[[Design], Array] | None = None,
    optimizer: optax.GradientTransformation | None = None,
    seed: int = 0,
    starts: int | None = None,
    points: int = 25,
    progress: bool | None = None,
) -> OptimizeResult:
    """Find the best design of a study by gradient. Its ranges are bounds, and its lists choices.

    An optax optimiser descends from many starts at once, and Newton steps then settle each start
    on its constraints. docs/optimize.md describes the method and the result.

    Args:
        study: The design space and the goal.
        objective: A JAX function from a `Design` to one real number, to minimise in place of the
            study's `minimize` or `maximize`. The study's requirements still hold.
        optimizer: An optax optimiser for the descent, in place of Adam. It sees each free
            parameter as a number from 0 to 1, and roughly the logarithm of the objective.
        seed: Decides the starts. The same seed gives the same answer.
        starts: How many starts to share among the choices of each shape and material.
        points: About how many designs to find on a Pareto front.
        progress: Whether to show a progress bar in a long run; by default, only to a person.

    Returns:
        The result, also if no design is feasible: check its `feasible` and `converged`.
    """
    check_is_study(study, "optimize")
    _check(optimizer, seed, starts, points)
    aims = Aims(study.plan.goal, has_objective=objective is not None)
    is_front = len(aims.costs) > 1
    settings = Settings(optimizer, starts, seed, progress=False if is_front else progress)
    with jax.enable_x64():
        searches = []
        for variant in study.plan.variants:
            own = None if objective is None else Objective(objective, variant.base)
            searches.append(Search(Space(variant, aims.metrics, own), aims, settings))

        def solve(cost: int, ceilings: Sequence[float], hints: Sequence[Outcome]) -> Found:
            ends = (search.solve(cost, ceilings, hints) for search in searches)
            return min(ends, key=lambda end: end.best.rank)

        ends = trace_front(solve, aims, points, progress) if is_front else [solve(0, (), ())]
        result = report(study, aims, ends)
    warn(result.warnings)
    return result


def _check(optimizer: object, seed: int, starts: int | None, points: int) -> None:
    if optimizer is not None and not isinstance(optimizer, optax.GradientTransformation):
        raise InputError(
            f"optimizer = {optimizer!r} is not an optax optimiser. Give one such as "
            "optax.adam(0.02)."
        )
    check_whole("seed", seed, 0, 2**63 - 1)
    check_whole("points", points, 2, 10_000)
    if starts is not None:
        check_whole("starts", starts, 1, 100_000)
