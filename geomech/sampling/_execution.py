"""Running batches to their end, here or on an executor."""

import uuid
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from functools import lru_cache
from typing import Any

import cloudpickle

from geomech._core.errors import GeomechTypeError
from geomech.densities._precision import double_precision, in_double_precision
from geomech.sampling._batch import Plan, Records, Snapshot

_LOCAL_SECONDS = 0.1
_TASK_SECONDS = 1.0
_TASK_BYTES = 2**26


class Run:
    """The batches of one run, and the records that they fill."""

    def __init__(self, plan: Plan, snapshots: list[Snapshot], draws: int) -> None:
        self.plan, self.draws = plan, draws
        self.batches = [plan.batch(snapshot) for snapshot in snapshots]
        self.end = plan.warmup + draws * plan.thin
        self.spans, chains = [], 0
        for snapshot in snapshots:
            count = len(snapshot.progress.chains.potential)
            self.spans.append(slice(chains, chains + count))
            chains += count
        # If there is work left, a checkpoint must be able to save every batch whole,
        # even one that an earlier call took beyond this call's end.
        held = [plan.draws_by(snapshot.iteration) for snapshot in snapshots]
        rows = draws if min(held) >= draws else max(draws, *held)
        self.records = plan.allocate(rows, chains)
        self.keeps_draws = any(key.startswith("draws") for key in self.records)

    def records_of(self, index: int) -> Records:
        """Views of one batch's columns."""
        return {key: array[:, self.spans[index]] for key, array in self.records.items()}

    def finished_records(self, index: int, snapshot: Snapshot) -> Records:
        """Those views, as far as the batch had got at ``snapshot``."""
        count = self.plan.draws_by(snapshot.iteration)
        return {key: array[:count] for key, array in self.records_of(index).items()}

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
            with double_precision():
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

    def _receive(self, index: int, snapshot: Snapshot, records: Records) -> None:
        batch = self.batches[index]
        first = self.plan.draws_by(batch.snapshot.iteration)
        for key, out in self.records_of(index).items():
            out[first : first + len(records[key])] = records[key]
        batch.snapshot = snapshot


def _work(parcel: "_Parcel", snapshot: Snapshot, end: int) -> tuple[Snapshot, Records]:
    return in_double_precision(lambda: _advance(parcel.plan, snapshot, end))


def _advance(plan: Plan, snapshot: Snapshot, end: int) -> tuple[Snapshot, Records]:
    chains = len(snapshot.progress.chains.potential)
    first = plan.draws_by(snapshot.iteration)
    each = chains * sum(spec.nbytes for spec in plan.recorded.values())
    count = min(max(_TASK_BYTES // each, 1), plan.draws_by(end) - first)
    out, batch = plan.allocate(count, chains), plan.batch(snapshot)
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
