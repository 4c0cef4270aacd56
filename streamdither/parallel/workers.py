"""Chooses where tasks run."""

from streamdither.cores import usable_cores
from streamdither.errors import StreamditherError
from streamdither.graph import options
from streamdither.parallel.executor import Executor

JOBS = options.integer(1, "worker processes", least=1, most=1024)


def open_executor(jobs: int | None, scheduler: str | None) -> Executor:
    from streamdither.parallel.cluster import Cluster
    from streamdither.parallel.pool import Pool

    if scheduler is None:
        return Pool(usable_cores() if jobs is None else JOBS.parse(jobs))
    if jobs is not None:
        raise StreamditherError("give either jobs or a scheduler")
    return Cluster(scheduler)
