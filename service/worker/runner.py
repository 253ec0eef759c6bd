"""Runs one task in a child process, and watches over it."""

import logging
import threading
import time
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from fmpre.errors import FitError, FmpreError
from service.logs import log
from service.processes import ChildDied, ChildFailed, Pool
from service.settings import Settings
from service.store.database import OUTAGES
from service.store.tasks import Assignment, Tasks
from service.worker import fitting

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

ATTEMPTS = 3
_REPORT_SECONDS = 0.3
_RETRY_SECONDS = 0.5
_SIGNAL_SECONDS = 0.5
"""systemd signals every process at once, so a child may die before its worker knows to stop."""
# The API keeps the processor when it needs it, and a fit takes it from a bootstrap.
_FIT_NICENESS, _BOOTSTRAP_NICENESS = 10, 19


class _JobEnded(Exception):
    """It was cancelled, or another of its tasks failed."""


class _Watch:
    """Reports a task's progress and run time, and stops it when its job ends or runs too long."""

    def __init__(self, tasks: Tasks, job_id: str, spent: float, limit: float) -> None:
        self._tasks, self._job_id, self._spent, self._limit = tasks, job_id, spent, limit
        self._reported_at = self._tried_at = time.monotonic()
        self._progress: tuple[str, float] | None = None

    def unreported_seconds(self) -> float:
        return time.monotonic() - self._reported_at

    def hear(self, progress: tuple[str, float]) -> None:
        self._progress = progress

    def tick(self) -> None:
        if self._spent + self.unreported_seconds() > self._limit:
            raise FitError(
                "timeout",
                f"The job ran past the limit of {self._limit:g} seconds. Ask for fewer starts, "
                "candidates or replicates, or raise FMPRE_JOB_TIMEOUT_SECONDS.",
            )
        now = time.monotonic()
        if now - self._tried_at < _REPORT_SECONDS:
            return
        try:
            spent = self._tasks.report(self._job_id, now - self._reported_at, self._progress)
        except OUTAGES:
            return  # the fit goes on while the database is away
        finally:
            self._tried_at = time.monotonic()
        if spent is None:
            raise _JobEnded
        self._spent, self._reported_at = spent, now


class Runner:
    def __init__(self, tasks: Tasks, settings: Settings) -> None:
        self._tasks = tasks
        self._time_limit = settings.job_timeout_seconds
        self._fits = Pool(fitting.__name__, _FIT_NICENESS, warm=min(2, settings.worker_slots))
        self._batches = Pool(fitting.__name__, _BOOTSTRAP_NICENESS, warm=0)
        self._closing = threading.Event()

    def run(self, job_id: str, task: int) -> None:
        """Take a task to its end, whatever that is."""
        try:
            while assignment := _patiently(self._tasks.start, job_id, task):
                if self._attempt(job_id, task, assignment):
                    return
        except _JobEnded:
            log("task_stopped", job_id=job_id, task=task)
        except FmpreError as error:
            _patiently(self._tasks.fail, job_id, error.code, error.detail)
            log("job_failed", logging.WARNING, job_id=job_id, code=error.code)

    def close(self) -> None:
        """Kill the children. Their tasks stay unfinished, for the next worker to take."""
        self._closing.set()
        self._fits.close()
        self._batches.close()

    def _attempt(self, job_id: str, task: int, work: Assignment) -> bool:
        watch = _Watch(self._tasks, job_id, work.run_seconds, self._time_limit)
        try:
            with (self._fits if work.model is None else self._batches).child() as child:
                log("task_started", job_id=job_id, task=task, pid=child.pid)
                if work.model is None:
                    result = child.call(
                        fitting.fit, work.training, listen=watch.hear, tick=watch.tick
                    )
                else:
                    arguments = work.training, work.model, work.replicates
                    result = child.call(fitting.resample, *arguments, tick=watch.tick)
        except ChildDied:
            self._count_crash(job_id, task)
            return False
        except ChildFailed as failure:
            log("task_error", logging.ERROR, job_id=job_id, task=task, **failure.description)
            if failure.ran_out_of_memory:
                detail = "The fit ran out of memory. Use fewer rows, terms or components."
                raise FitError("out_of_memory", detail) from None
            detail = f"The fit stopped with an unexpected {failure}. The worker's log says where."
            raise FitError("internal_error", detail) from None
        if _patiently(self._tasks.finish, job_id, task, result, watch.unreported_seconds()):
            log("job_succeeded", job_id=job_id)
        return True

    def _count_crash(self, job_id: str, task: int) -> None:
        if self._closing.wait(_SIGNAL_SECONDS):
            threading.Event().wait()  # returning would mark the workflow as done
        crashes = _patiently(self._tasks.count_crash, job_id, task)
        log("task_crashed", logging.WARNING, job_id=job_id, task=task, crashes=crashes)
        if crashes >= ATTEMPTS:
            raise FitError(
                "crashed",
                f"The fitting process died in each of {ATTEMPTS} attempts, most likely for lack of "
                "memory. Use fewer rows, terms or components, or give the worker more.",
            )


def _patiently(
    query: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs
) -> Result:
    """Repeat a query until the database is back."""
    while True:
        try:
            return query(*args, **kwargs)
        except OUTAGES:
            time.sleep(_RETRY_SECONDS)
