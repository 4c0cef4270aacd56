"""What the local pool and the Dask cluster have in common: tasks go in, outcomes come out."""

import logging
import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol, Self

from streamdither.graph.runner import Progress
from streamdither.plugins import bringing, fault_in_plugin, in_force, in_one_line

log = logging.getLogger(__name__)


class Task(Protocol):
    """Work that can be pickled, and that is safe to do twice."""

    @property
    def size(self) -> int:
        """What it counts for in a progress bar."""

    def __call__(self, progress: Progress, /) -> Any: ...


class Parcel:
    """A task with the plug-in files that must run before its classes can be unpickled."""

    def __init__(self, task: Task, pickled: Callable[[Task], bytes]) -> None:
        self.size, self._plugins, self._task = task.size, in_force(), pickled(task)

    def __call__(self, progress: Progress, /) -> Any:
        with bringing(self._plugins):
            return pickle.loads(self._task)(progress)


def with_plugins(task: Task, pickled: Callable[[Task], bytes] = pickle.dumps) -> Task:
    return Parcel(task, pickled) if in_force() else task


@dataclass
class Outcome:
    value: Any = None
    error: str | None = None
    messages: list[tuple[int, str]] = field(default_factory=list)  # what it logged, by level


class Executor(ABC):
    """Runs tasks in other processes. Leaving its `with` block stops whatever is unfinished."""

    is_local = False  # whether the workers share this process's cores

    def __init__(self) -> None:
        self.shares: dict[Any, float] = {}  # how far each unfinished task has come, 0 to 1
        self._told: set[str] = set()

    @property
    @abstractmethod
    def workers(self) -> int:
        """How many tasks can run at once."""

    @abstractmethod
    def _start(self, task: Task) -> None: ...

    @abstractmethod
    def _collect(self) -> list[tuple[Any, Outcome]]:
        """Wait a moment, bring `shares` up to date, and return the tasks that have ended."""

    @abstractmethod
    def close(self) -> None: ...

    def submit(self, task: Task) -> None:
        self.shares[task] = 0.0
        self._start(task)

    def outcomes(
        self, underway: Callable[[int], None], least_level: int = logging.INFO
    ) -> Iterator[tuple[Any, Outcome]]:
        """Each task as it ends, those submitted meanwhile too.

        `underway` is told how much of the unfinished tasks' size is done. What the tasks logged
        from `least_level` up is logged here, each message once.
        """
        while self.shares:
            for task, outcome in self._collect():
                del self.shares[task]
                for level, message in outcome.messages:
                    if level >= least_level and message not in self._told:
                        self._told.add(message)
                        log.log(level, "%s", message)
                yield task, outcome
            underway(int(sum(task.size * share for task, share in self.shares.items())))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def perform(task: Task, tell_share: Callable[[float], None]) -> Outcome:
    """Do a task, in a worker. Whatever goes wrong with it becomes one line in the outcome."""
    outcome = Outcome()

    class Recorder(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            outcome.messages.append((record.levelno, record.getMessage()))

    logger, recorder = logging.getLogger("streamdither"), Recorder()
    logger.setLevel(logging.INFO)
    logger.addHandler(recorder)
    try:
        outcome.value = task(lambda done, total: tell_share(min(done / total, 1) if total else 0))
    except (Exception, SystemExit) as error:
        outcome.error = fault_in_plugin(error) or in_one_line(error)
    finally:
        logger.removeHandler(recorder)
    return outcome
