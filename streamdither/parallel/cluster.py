"""Workers of a Dask cluster that the user runs. Nothing here listens on any port."""

import logging
import secrets
import time
from queue import Empty, SimpleQueue
from typing import Any

from streamdither.errors import StreamditherError
from streamdither.graph.runner import TICK
from streamdither.parallel.executor import Executor, Outcome, Task, perform, with_plugins

log = logging.getLogger(__name__)

CONNECTION_SECONDS = 10
NEWS_INTERVAL = 1.0  # seconds between a task's reports of progress


class Cluster(Executor):
    """The scheduler itself gives the tasks of a worker that dies to another."""

    def __init__(self, address: str) -> None:
        super().__init__()
        try:
            from distributed import Client
        except ImportError:
            raise StreamditherError(
                "--scheduler needs Dask; install streamdither with the extra `cluster`"
            ) from None
        self._address = address
        try:
            self._client = Client(address, timeout=CONNECTION_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise StreamditherError(f"no Dask scheduler answers at {address}: {error}") from error
        self._topic = f"streamdither-{secrets.token_hex(6)}"
        self._running: dict[str, tuple[Task, Any]] = {}  # by key, each with its future
        self._news: SimpleQueue[tuple[str, float | None]] = SimpleQueue()  # None: it has ended
        self._client.subscribe_topic(self._topic, lambda event: self._news.put(event[1]))
        if not self._client.nthreads():
            log.info("waiting for workers to join %s", address)
            self._client.wait_for_workers(1)

    @property
    def workers(self) -> int:
        return max(1, int(sum(self._client.nthreads().values())))

    def _start(self, task: Task) -> None:
        from distributed.protocol.pickle import dumps

        sealed = _OpaqueTask(with_plugins(task, dumps))
        future = self._client.submit(_perform, sealed, self._topic, pure=False)
        self._running[future.key] = task, future
        future.add_done_callback(lambda ended: self._news.put((ended.key, None)))

    def _collect(self) -> list[tuple[Task, Outcome]]:
        try:
            key, share = self._news.get(timeout=TICK)
        except Empty:
            if self._client.status != "running":
                raise self._lost() from None
            return []
        if key not in self._running:
            return []
        if share is not None:
            self.shares[self._running[key][0]] = share
            return []
        task, future = self._running.pop(key)
        return [(task, self._outcome_of(future))]

    def _outcome_of(self, future: Any) -> Outcome:
        from distributed import KilledWorker

        try:
            outcome: Outcome = future.result()
        except KilledWorker:
            return Outcome(error="its workers died, one after another")
        except Exception as error:
            if future.cancelled() or self._client.status != "running":
                raise self._lost() from error
            raise StreamditherError(
                f"the cluster cannot run our tasks ({error});"
                " install this release of streamdither on the scheduler and on every worker"
            ) from error
        return outcome

    def _lost(self) -> StreamditherError:
        return StreamditherError(f"lost the scheduler at {self._address}; run the command again")

    def close(self) -> None:
        if self._client.status != "running":
            # It is trying to reconnect, and would log a traceback on being interrupted.
            logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        self._client.close()  # the scheduler then cancels our tasks


class _OpaqueTask:
    """Dask takes dataclasses and lists among a call's arguments apart, looking for futures."""

    def __init__(self, task: Task) -> None:
        self.task = task


def _perform(sealed: _OpaqueTask, topic: str) -> Outcome:
    from distributed import get_worker

    worker = get_worker()
    key, last_told = worker.get_current_task(), time.monotonic()

    def tell_share(share: float) -> None:
        nonlocal last_told
        # Dask cannot interrupt a task, so one that nobody wants any more has to notice.
        if getattr(worker.state.tasks.get(key), "state", None) == "cancelled":
            raise StreamditherError("cancelled")
        if time.monotonic() - last_told > NEWS_INTERVAL:
            last_told = time.monotonic()
            worker.log_event(topic, (key, share))

    return perform(sealed.task, tell_share)
