"""What DBOS leaves to us: taking over from dead workers, and clearing up after workflows."""

import logging
import time

import sqlalchemy as sa
from dbos import DBOS, WorkflowStatus

from service.logs import log
from service.store.database import empty_write_ahead_log
from service.store.queues import job_of
from service.store.tasks import Tasks
from service.store.workers import DEAD_AFTER_SECONDS, Workers

_BATCH = 500
_ENDED = ["SUCCESS", "ERROR", "CANCELLED", "MAX_RECOVERY_ATTEMPTS_EXCEEDED"]
_LOST_WORKER = (
    "crashed",
    "The worker that ran this job died again and again, most likely for lack of memory.",
)
_BROKEN = (
    "internal_error",
    "The job stopped with an unexpected error. The worker's log says where.",
)


class Housekeeping:
    def __init__(self, engine: sa.Engine, worker_id: str) -> None:
        self._engine = engine
        self._worker_id = worker_id
        self._workers = Workers(engine)
        self._tasks = Tasks(engine)
        self._last_beat = self._trust_from = time.monotonic()
        self._has_deleted_rows = True

    def beat(self) -> None:
        self._workers.beat(self._worker_id)
        now = time.monotonic()
        if now - self._last_beat > DEAD_AFTER_SECONDS / 2:
            # We could not reach the database, so the others' silence says nothing about them yet.
            self._trust_from = now + DEAD_AFTER_SECONDS
        self._last_beat = now

    def sweep(self) -> None:
        now = time.monotonic()
        if now >= self._trust_from and now - self._last_beat < DEAD_AFTER_SECONDS / 2:
            self._take_over()
        self._reconcile()
        if self._has_deleted_rows:
            self._has_deleted_rows = not empty_write_ahead_log(self._engine)

    def leave(self) -> None:
        self._workers.leave(self._worker_id)

    def _take_over(self) -> None:
        holders = {workflow.executor_id for workflow in _workflows(["PENDING"], None)}
        alive = self._workers.alive() | {self._worker_id}
        if dead := sorted(holder for holder in holders if holder and holder not in alive):
            recovered = DBOS.recover_workflows(dead)
            log("workers_replaced", logging.WARNING, workers=dead, tasks=len(recovered))

    def _reconcile(self) -> None:
        """A job does not follow by itself when DBOS gives up on its workflow."""
        ended = _workflows(_ENDED, _BATCH)
        for workflow in ended:
            if workflow.status != "SUCCESS":
                code, detail = (
                    _BROKEN if workflow.status in ("ERROR", "CANCELLED") else _LOST_WORKER
                )
                if self._tasks.fail(job_of(workflow.workflow_id), code, detail):
                    log("job_failed", logging.ERROR, job_id=job_of(workflow.workflow_id), code=code)
        if ended:
            DBOS.delete_workflows([workflow.workflow_id for workflow in ended])
            self._has_deleted_rows = True


def _workflows(statuses: list[str], limit: int | None) -> list[WorkflowStatus]:
    return DBOS.list_workflows(status=statuses, limit=limit, load_input=False, load_output=False)
