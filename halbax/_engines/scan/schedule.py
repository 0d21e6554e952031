"""Hand out a scan's tiles as tasks, and gather what comes back."""

from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait

from halbax._engines.scan.executors import Executor
from halbax._engines.scan.selection import Selection, new_selection
from halbax._engines.scan.tally import Tally
from halbax._engines.scan.tasks import Job, Outcome, Task
from halbax._engines.scan.tiling import Span

_RECOUNT_SECONDS = 2.0  # how soon workers that join get something to do
_FIRST_TASK = 32  # tiles
_MAX_GROWTH = 4  # from one task to the next, so that early ones sharpen the bar for the rest


class Schedule:
    """The state of a scan: what is left, and the counts and best rows so far.

    Stored parts are fixed spans. Otherwise, spans grow until a task lasts as long as the executor
    likes. The result does not depend on how the tiles are split.
    """

    def __init__(
        self, job: Job, selection: Selection, tally: Tally, parts: Mapping[int, Span] | None = None
    ) -> None:
        self.selection, self.tally = selection, tally
        self.devices: set[str] = set()
        self._job = job
        whole = (Span(variant, 0, tiling.count) for variant, tiling in enumerate(job.tilings))
        self._left: deque[tuple[int | None, Span]] = deque(
            [(None, span) for span in whole] if parts is None else parts.items()
        )
        self._task_tiles = [_FIRST_TASK if tiling.is_rigid else 1 for tiling in job.tilings]

    def run(self, executor: Executor, on_outcome: Callable[[Outcome], None]) -> None:
        running: set[Future[Outcome]] = set()
        while self._left or running:
            capacity = executor.capacity()
            while self._left and len(running) < capacity:
                running.add(executor.submit(self._next_task(capacity)))
            done, running = wait(running, _RECOUNT_SECONDS, FIRST_COMPLETED)
            for future in done:
                on_outcome(outcome := future.result())
                self._absorb(outcome, executor.task_seconds)

    def _next_task(self, capacity: int) -> Task:
        part, span = self._left.popleft()
        explain = not self.tally.feasible and bool(self._job.study.plan.goal.requirements)
        if part is not None:  # a part's footer must hold its own best rows, whatever others found
            return Task(
                span, new_selection(self._job.study.plan.goal, self._job.top), explain, part
            )
        fair_share = max(64, (span.stop - span.start) // capacity)  # so that all finish together
        stop = min(span.stop, span.start + min(self._task_tiles[span.variant], fair_share))
        if stop < span.stop:
            self._left.appendleft((None, span._replace(start=stop)))
        return Task(span._replace(stop=stop), self.selection.fork(), explain)

    def _absorb(self, outcome: Outcome, task_seconds: float) -> None:
        self.tally.merge(outcome.tally)
        self.selection.offer(outcome.best)
        self.devices.add(outcome.device)
        launches = -(-(outcome.span.stop - outcome.span.start) // outcome.launch_tiles)
        launches = round(launches * min(_MAX_GROWTH, task_seconds / outcome.seconds))
        self._task_tiles[outcome.span.variant] = max(1, launches) * outcome.launch_tiles
