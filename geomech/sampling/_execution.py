"""Running batches to their end, here or on an executor."""

import uuid
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from functools import lru_cache
from typing import Any

import cloudpickle

from geomech._core.errors import GeomechTypeError
from geomech.sampling._batch import Batch, Plan, Records, Snapshot

_LOCAL_SECONDS = 0.1
_TASK_SECONDS = 1.0
_TASK_BYTES = 2**26


class Run:
    """The batches of one run, and the records that they fill."""

    def __init__(self, plan: Plan, snapshots: list[Snapshot], draws: int) -> None:
        self.plan, self.draws = plan, draws
        self.batches = [Batch(plan, snapshot) for snapshot in snapshots]
        self.end = plan.warmup + draws * plan.thin
        self.spans, chains = [], 0
        for snapshot in snapshots:
            count = len(snapshot.progress.chains.potential)
            self.spans.append(slice(chains, chains + count))
            chains += count
        self.records = plan.allocate(draws, chains)

    def records_of(self, index: int) -> Records:
        """Views of one batch's columns."""
        return {key: array[:, self.spans[index]] for key, array in self.records.items()}

    @property
    def iterations(self) -> list[int]:
        return [min(batch.snapshot.iteration, self.end) for batch in self.batches]

    def finish_here(self, report: Callable[[], None]) -> None:
        """Take turns, so that an interrupted run has about as many draws in each."""
        stride = self.end if len(self.batches) == 1 else 20
        outs = [self.records_of(index) for index in range(len(self.batches))]
        while (least := min(iterations := self.iterations)) < self.end:
            index = iterations.index(least)
            until = min(least + stride, self.end)
            self.batches[index].advance(until, _LOCAL_SECONDS, outs[index])
            report()

    def finish_on(self, executor: Executor, report: Callable[[], None]) -> None:
        """Send each batch out as a series of short tasks.

        A task is a pure function of its snapshot, so an executor may repeat it after
        losing a worker, and where a task ends has no effect on the draws.
        """
        parcel = _Parcel(self.plan)
        pending: dict[Future[tuple[Snapshot, Records]], int] = {}

        def submit(index: int) -> None:
            if (snapshot := self.batches[index].snapshot).iteration < self.end:
                pending[executor.submit(_work, parcel, snapshot, self.end)] = index

        try:
            for index in range(len(self.batches)):
                submit(index)
            while pending:
                # The timeout lets Ctrl-C through on every platform.
                done = wait(pending, timeout=1, return_when=FIRST_COMPLETED).done
                for future in sorted(done, key=lambda f: f.exception() is not None):
                    index = pending.pop(future)
                    self._receive(index, *future.result())
                    submit(index)
                report()
        finally:
            for future in pending:
                future.cancel()

    def store(self, index: int, first: int, records: Records) -> None:
        """Copy in a batch's records from draw ``first`` on, as far as there is room."""
        for key, out in self.records_of(index).items():
            block = records[key][: max(self.draws - first, 0)]
            out[first : first + len(block)] = block

    def _receive(self, index: int, snapshot: Snapshot, records: Records) -> None:
        batch = self.batches[index]
        self.store(index, self.plan.draws_by(batch.snapshot.iteration), records)
        batch.snapshot = snapshot


def _work(parcel: "_Parcel", snapshot: Snapshot, end: int) -> tuple[Snapshot, Records]:
    plan, chains = parcel.plan, len(snapshot.progress.chains.potential)
    first = plan.draws_by(snapshot.iteration)
    each = chains * sum(spec.nbytes for spec in plan.recorded.values())
    count = min(max(_TASK_BYTES // each, 1), plan.draws_by(end) - first)
    out, batch = plan.allocate(count, chains), Batch(plan, snapshot)
    batch.advance(plan.warmup + (first + count) * plan.thin, _TASK_SECONDS, out, first)
    count = plan.draws_by(batch.snapshot.iteration) - first
    return batch.snapshot, {key: array[:count] for key, array in out.items()}


class _Parcel:
    """A plan that survives any executor's pickler, lambdas and closures included."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self._token = plan, uuid.uuid4().hex
        self._packed: bytes | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        if self._packed is None:
            try:
                self._packed = cloudpickle.dumps(self.plan)
            except Exception as error:
                raise GeomechTypeError(
                    f"The target cannot be sent to another process: {error}. Keep open "
                    "files and locks out of it, or use a ThreadPoolExecutor."
                ) from error
        return _unpack, (self._token, self._packed)

    def __dask_tokenize__(self) -> str:
        return self._token


@lru_cache(maxsize=2)
def _unpack(token: str, packed: bytes) -> _Parcel:
    """Unpack once for each worker, so that compiled functions stay compiled."""
    parcel = _Parcel(cloudpickle.loads(packed))
    parcel._token, parcel._packed = token, packed
    return parcel
