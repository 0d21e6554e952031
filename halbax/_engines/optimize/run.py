"""`optimize`: check the arguments, search every variant of the study, and report."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
import optax
from jax import Array

from halbax._engines.optimize.front import trace_front
from halbax._engines.optimize.loop import prepared_step
from halbax._engines.optimize.monitor import Monitor
from halbax._engines.optimize.objective import checked
from halbax._engines.optimize.problem import field_outputs, padded
from halbax._engines.optimize.report import report
from halbax._engines.optimize.result import OptimizeResult
from halbax._engines.optimize.search import MultiStart, Settings
from halbax._engines.optimize.space import SearchSpace
from halbax._engines.optimize.targets import Criteria
from halbax._engines.optimize.user_optimizer import read_optimizer
from halbax._errors import check_whole, warn
from halbax._magnet.validity import is_valid_on_host
from halbax._progress import activity
from halbax._study.study import Study, check_is_study


def optimize(
    study: Study,
    *,
    objective: Callable[[Any], Array] | None = None,
    optimizer: optax.GradientTransformation | None = None,
    seed: int = 0,
    starts: int | None = None,
    points: int = 25,
    progress: bool | None = None,
) -> OptimizeResult:
    """Find the best design of a study by gradient. Its ranges are bounds, and its lists choices.

    optax's L-BFGS descends from several starts, and each of its steps is projected onto the limits.
    Where a solve is costly, it descends a surrogate, which is fitted to the designs solved.
    Ctrl-C stops it with the best design so far. docs/methods/search.md has the method.

    Args:
        study: The design space and the goal.
        objective: A JAX function from a `Design`, or the study's `Stack`, to one real number, to
            minimise in place of the study's `minimize` or `maximize`. Requirements still hold.
        optimizer: An optax optimiser, which takes the first 200 steps from each start. It sees each
            free parameter as a number from 0 to 1, and roughly the logarithm of the objective.
        seed: Decides the starts. The same seed gives the same answer.
        starts: How many starts to share among the choices of each shape and material.
        points: About how many designs to find on a Pareto front.
        progress: Whether to show a progress bar in a long run; by default, only to a person.

    Returns:
        The result, also if no design is feasible: check its `feasible` and `converged`.
    """
    check_is_study(study, "optimize")
    check_whole("seed", seed, 0, 2**63 - 1)
    check_whole("points", points, 2, 10_000)
    if starts is not None:
        check_whole("starts", starts, 1, 100_000)
    monitor = Monitor(progress)
    status = activity("optimising", is_logged=progress)
    with jax.enable_x64(), monitor.catching_interrupts(), status:
        settings = Settings(None if optimizer is None else read_optimizer(optimizer), starts, seed)
        own = None if objective is None else checked(objective)
        spaces = [
            SearchSpace(variant, study.plan, own, starts=starts, needs_gradients=bool(optimizer))
            for variant in study.plan.variants
        ]
        margin = max(space.margin for space in spaces)
        criteria = Criteria(study.plan.goal, has_objective=objective is not None, margin=margin)
        is_front = len(criteria.costs) > 1
        with ThreadPoolExecutor(1) as pool:  # so that two programs compile at a time
            rows = len(criteria.requirements) + is_front * len(criteria.costs)
            if spaces[0].is_costly:
                pool.submit(_prepare, spaces[0], rows)
            search = MultiStart(spaces, criteria, settings, monitor)
            ends = trace_front(search, criteria, points, monitor) if is_front else [search.solve(0)]
        result = report(study, criteria, ends, is_interrupted=monitor.is_interrupted)
    warn(result.warnings)
    return result


def _prepare(space: SearchSpace, rows: int) -> None:
    """Compile the step, and the solve that follows a survey with rigid blocks."""
    with jax.enable_x64():
        prepared_step(space.width, padded(len(space.formulation.variables)), space.limits(rows))
        if space.coarse:
            middle = np.array([(axis.low + axis.high) / 2 for axis in space.bounds.values()])
            if is_valid_on_host(design := space.design(space.cells[0], middle)):
                field_outputs(design, space.formulation.of_field, None)
