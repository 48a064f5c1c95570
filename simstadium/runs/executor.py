"""Running tasks here, in worker processes or on a Dask cluster, with the same results."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from simstadium.errors import InputError, check_count
from simstadium.runs.pools import Cluster, Processes

Task = TypeVar("Task")
Result = TypeVar("Result")

MOST_WORKERS = 256

_TASKS_PER_WORKER = 3  # Enough to keep all busy, and memory stays flat.
_MOST_LOST_IN_A_ROW = 5


class WorkerLost(InputError):
    """Stands for the result of a task that keeps killing its worker."""

    def __init__(self) -> None:
        super().__init__(
            "workers: a worker process died, and again on a second try. If memory is short, use "
            'fewer workers. A script that starts workers needs `if __name__ == "__main__":`.'
        )


@dataclass(frozen=True)
class Executor:
    workers: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        check_count("workers", self.workers, 1, MOST_WORKERS)
        if self.scheduler is not None and self.workers > 1:
            raise InputError("workers: a scheduler has workers of its own. Give one or the other.")

    @property
    def is_here(self) -> bool:
        return self.workers == 1 and self.scheduler is None

    def check(self) -> None:
        """Refuse an unreachable scheduler before long work, and not after."""
        if self.scheduler is not None:
            Cluster(self.scheduler, None).close()

    def in_order(self, work: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
        early: dict[int, Result] = {}
        due = 0
        for number, _, result in self.as_finished(work, tasks, lambda: len(early)):
            if isinstance(result, WorkerLost):
                raise result
            early[number] = result
            while due in early:
                yield early.pop(due)
                due += 1

    def as_finished(
        self,
        work: Callable[[Task], Result],
        tasks: Iterable[Task],
        backlog: Callable[[], int] = int,
    ) -> Iterator[tuple[int, Task, Result | WorkerLost]]:
        """Each task with its number and result. `work` is sent to each worker once.

        The `backlog` of results that the caller still holds counts against the tasks handed out.
        """
        if self.is_here:
            yield from ((number, task, work(task)) for number, task in enumerate(tasks))
            return
        pool = Cluster(self.scheduler, work) if self.scheduler else Processes(self.workers, work)
        with closing(pool):
            yield from _dispatch(pool, enumerate(tasks), backlog)


def _dispatch(
    pool: Processes | Cluster, tasks: Iterator[tuple[int, Any]], backlog: Callable[[], int]
) -> Iterator[tuple[int, Any, Any]]:
    """When a worker dies, the tasks that it may have had are run again one at a time."""
    running: dict[Any, tuple[int, Any, bool]] = {}
    suspects: deque[tuple[int, Any]] = deque()
    finished: SimpleQueue[Any] = SimpleQueue()
    lost_in_a_row = 0

    def start(number: int, task: Any, is_alone: bool) -> None:
        future = pool.submit(task)
        running[future] = number, task, is_alone
        future.add_done_callback(finished.put)

    while True:
        if suspects and not running:
            start(*suspects.popleft(), is_alone=True)
        elif not suspects and not any(is_alone for *_, is_alone in running.values()):
            room = _TASKS_PER_WORKER * pool.size - len(running) - backlog()
            for _, numbered in zip(range(max(room, not running)), tasks, strict=False):
                start(*numbered, is_alone=False)
        if not running:
            return
        try:
            future = finished.get(timeout=1)
        except Empty:
            pool.check()
            continue
        number, task, was_alone = running.pop(future)
        try:
            result, lost_in_a_row = pool.result(future), 0
        except BrokenProcessPool:
            if not was_alone:
                suspects.append((number, task))
                continue
            result, lost_in_a_row = WorkerLost(), lost_in_a_row + 1
            if lost_in_a_row == _MOST_LOST_IN_A_ROW:
                raise result from None
        yield number, task, result
