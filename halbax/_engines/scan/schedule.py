"""Hand out a scan's tiles as tasks, and gather what comes back."""

from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait

from halbax._engines.scan.executors import Executor
from halbax._engines.scan.job import Job
from halbax._engines.scan.routes import route_of
from halbax._engines.scan.selection import Selection, new_selection
from halbax._engines.scan.tally import ScanTally
from halbax._engines.scan.tasks import ScanTask, TaskResult
from halbax._engines.scan.tiling import Span

_RECOUNT_SECONDS = 2.0  # how soon workers that join get something to do
_MAX_GROWTH = 4  # from one task to the next, so that early ones lower the threshold for the rest


class Schedule:
    """The state of a scan: what is left, and the counts and best rows so far.

    Stored parts are fixed spans. Otherwise, spans grow until a task lasts as long as the executor
    likes. The result does not depend on how the tiles are split.
    """

    def __init__(
        self,
        job: Job,
        selection: Selection,
        tally: ScanTally,
        parts: Mapping[int, Span] | None = None,
    ) -> None:
        self.selection, self.tally = selection, tally
        self.devices: set[str] = set()
        self._job = job
        units = (route_of(job, tiling).units for tiling in job.tilings)
        whole = (Span(variant, 0, tiling.count) for variant, tiling in enumerate(units))
        self._left: deque[tuple[int | None, Span]] = deque(
            [(None, span) for span in whole] if parts is None else parts.items()
        )
        self._launch_tiles: dict[int, int] = {}  # by variant, as the last outcome told
        self._launches = [1] * len(job.tilings)  # in the next task

    def run(self, executor: Executor, on_outcome: Callable[[TaskResult], None]) -> None:
        running: set[Future[TaskResult]] = set()
        while self._left or running:
            capacity = executor.capacity()
            while self._left and len(running) < capacity:
                running.add(executor.submit(self._next_task(executor, capacity)))
            done, running = wait(running, _RECOUNT_SECONDS, FIRST_COMPLETED)
            for future in done:
                on_outcome(outcome := future.result())
                self._absorb(outcome, executor.task_seconds)

    def _next_task(self, executor: Executor, capacity: int) -> ScanTask:
        part, span = self._left.popleft()
        explain = not self.tally.feasible and bool(self._job.goal.requirements)
        if part is not None:  # a part's footer must hold its own best rows, whatever others found
            return ScanTask(span, new_selection(self._job.goal, self._job.top), explain, part)
        # Whole launches need no padding, and a fair share lets all finish together.
        width = self._launch_tiles.get(span.variant) or executor.launch_tiles(span.variant)
        fair_share = -(-(span.stop - span.start) // (width * capacity))
        stop = min(span.stop, span.start + width * min(self._launches[span.variant], fair_share))
        if stop < span.stop:
            self._left.appendleft((None, span._replace(start=stop)))
        return ScanTask(span._replace(stop=stop), self.selection.fork(), explain)

    def _absorb(self, outcome: TaskResult, task_seconds: float) -> None:
        self.tally.merge(outcome.tally)
        self.selection.offer(outcome.best)
        self.devices.add(outcome.device)
        launches = -(-(outcome.span.stop - outcome.span.start) // outcome.launch_tiles)
        launches = round(launches * min(_MAX_GROWTH, task_seconds / outcome.seconds))
        self._launches[outcome.span.variant] = max(1, launches)
        self._launch_tiles[outcome.span.variant] = outcome.launch_tiles
