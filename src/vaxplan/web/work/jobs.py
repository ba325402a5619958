"""A bounded queue of jobs, run in warm worker processes that can be killed.

A solver cannot be interrupted from within, so a job that will not stop loses its process.
"""

import pickle
import secrets
import shutil
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from threading import Condition, Thread
from typing import Any, Literal

from vaxplan.parallel.pool import Worker
from vaxplan.web.messages import CASES_KEPT, Refusal, Task, Update
from vaxplan.web.work import worker

State = Literal["queued", "working", "done", "failed", "cancelled"]

MAX_WAITING = 16
MAX_JOBS = 100
MAX_RESULT_BYTES = 500_000_000
_GRACE_SECONDS = 1.5  # to stop unforced, which keeps the needs that the worker has solved


@dataclass(eq=False)
class Job:
    """A task in the queue, with all that its worker has sent so far."""

    task: Task
    id: str = field(default_factory=lambda: secrets.token_hex(12))
    state: State = "queued"
    version: int = 0  # rises with every change
    progress: tuple[str, int, int] = ("Waiting for its turn", 0, 0)
    result: dict[str, Any] | None = None
    settings: Mapping[str, str] = field(default_factory=dict)
    outcomes: Mapping[str, float | None] | None = None
    panels: list[tuple[int, str, str]] = field(default_factory=list)  # version, place, HTML
    file: Path | None = None
    failure: Refusal | None = None
    size: int = 0

    @property
    def active(self) -> bool:
        return self.state in ("queued", "working")

    @property
    def case(self) -> str | None:
        source = self.task.question.source
        return source.id if source else None


class _Seat:
    """One worker process, and the cases that it has read."""

    def __init__(self, scratch: Path) -> None:
        self.job: Job | None = None
        self.scratch = scratch
        self.start()

    def start(self) -> None:
        self.scratch.mkdir(parents=True)
        self.worker = Worker(worker.serve, self.scratch)
        self.started = time.monotonic()
        self.cases: deque[str | None] = deque(maxlen=CASES_KEPT)

    def stop(self) -> None:
        self.worker.stop()
        self.worker.pipe.close()
        shutil.rmtree(self.scratch, ignore_errors=True)


class Jobs:
    """The queue of jobs, and a thread for each worker that follows its job."""

    def __init__(self, folder: Path, workers: int) -> None:
        self._folder = folder
        self._jobs: dict[str, Job] = {}  # the least recently used first
        self._waiting: list[Job] = []
        self._changed = Condition()
        self._closed = False
        self._seats = [_Seat(folder / f"worker-{n}") for n in range(workers)]
        self._threads = [Thread(target=self._attend, args=[s], daemon=True) for s in self._seats]
        for thread in self._threads:
            thread.start()

    def submit(self, task: Task) -> Job:
        with self._changed:
            if len(self._waiting) >= MAX_WAITING:
                said = f"vaxplan is busy: {MAX_WAITING} jobs are waiting. Try again in a moment."
                raise Refusal(429, said)
            job = Job(task)
            self._jobs[job.id] = job
            self._waiting.append(job)
            self._forget()
            self._changed.notify_all()
            return job

    def get(self, name: str) -> Job:
        with self._changed:
            if name not in self._jobs:
                raise Refusal(404, "That result is no longer kept. Run it again.")
            self._jobs[name] = self._jobs.pop(name)
            return self._jobs[name]

    def snapshot(self, job: Job) -> Job:
        """The job as it stands, since a worker's thread may change it at any time."""
        with self._changed:
            return replace(job, panels=list(job.panels))

    def cancel(self, job: Job) -> None:
        with self._changed:
            if job in self._waiting:
                self._waiting.remove(job)
            if job.active:
                job.state = "cancelled"
                job.version += 1
            self._changed.notify_all()

    def cases_in_use(self) -> set[str]:
        with self._changed:
            return {job.case for job in self._jobs.values() if job.active and job.case}

    def close(self) -> None:
        with self._changed:
            self._closed = True
            for job in self._jobs.values():
                self.cancel(job)
            self._changed.notify_all()
        for thread in self._threads:
            thread.join()

    def _forget(self) -> None:
        """Drop the oldest results past the bounds, but never the latest two."""
        held = [seat.job for seat in self._seats]
        size = sum(job.size for job in self._jobs.values())
        for job in list(self._jobs.values())[:-2]:
            if len(self._jobs) <= MAX_JOBS and size <= MAX_RESULT_BYTES:
                break
            if not job.active and job not in held:
                size -= self._jobs.pop(job.id).size
                shutil.rmtree(self._folder / job.id, ignore_errors=True)

    def _seat_for(self, job: Job) -> _Seat | None:
        """A worker that has read the case is far quicker, so it is worth a short wait."""
        warm = [seat for seat in self._seats if job.case in seat.cases]
        for seat in warm:
            if seat.job and seat.job.task.question == job.task.question:
                return seat
        soon = [seat for seat in warm if seat.job is None or not seat.job.active]
        idle = [seat for seat in self._seats if seat.job is None]
        return min(soon or idle, key=lambda s: (s.job is not None, s.started), default=None)

    def _attend(self, seat: _Seat) -> None:
        while job := self._next(seat):
            if not seat.worker.process.is_alive():
                seat.stop()
                seat.start()
            if job.case in seat.cases:
                seat.cases.remove(job.case)
            seat.cases.append(job.case)
            if not self._run(seat, job) and not self._closed:
                seat.stop()
                seat.start()
        seat.stop()

    def _next(self, seat: _Seat) -> Job | None:
        with self._changed:
            seat.job = None
            self._forget()
            self._changed.notify_all()
            while not self._closed:
                if job := next((j for j in self._waiting if self._seat_for(j) is seat), None):
                    self._waiting.remove(job)
                    seat.job, job.state, job.progress = job, "working", ("Starting", 0, 0)
                    job.version += 1
                    self._changed.notify_all()
                    return job
                self._changed.wait()
        return None

    def _run(self, seat: _Seat, job: Job) -> bool:
        """Follow a job to its end. False if the worker died, or would not stop."""
        deadline = None
        try:
            seat.worker.pipe.send((job.task, self._folder / job.id))
            while not self._closed and (deadline is None or time.monotonic() < deadline):
                if deadline is None and not job.active:
                    deadline = time.monotonic() + _GRACE_SECONDS
                    seat.worker.pipe.send(None)
                if seat.worker.pipe.poll(0.02):
                    message = seat.worker.pipe.recv_bytes()
                    update: Update = pickle.loads(message)
                    self._record(job, update, len(message))
                    if update.finished:
                        return True
        except (EOFError, OSError):
            died = "The worker process ended, perhaps for want of memory. Try again."
            self._record(job, Update(failure=Refusal(500, died), finished=True), 0)
        shutil.rmtree(self._folder / job.id, ignore_errors=True)
        return False

    def _record(self, job: Job, update: Update, size: int) -> None:
        with self._changed:
            job.size += update.file.stat().st_size if update.file else 0
            if not job.active:
                return
            job.size += size if update.result or update.panels else 0
            job.panels += [(job.version + 1, *panel) for panel in update.panels.items()]
            job.progress = update.progress or job.progress
            job.settings = update.settings or job.settings
            job.outcomes = update.outcomes or job.outcomes
            job.result = update.result or job.result
            job.file = update.file or job.file
            if update.finished:
                job.failure = update.failure
                job.state = "failed" if update.failure else "done"
            job.version += 1
