"""The DBOS queues, as those who put work on them see them. They carry only ids."""

import sqlalchemy as sa
from dbos import DBOSClient, DBOSPortableJSONSerializer

APPLICATION = "fmpre"
APPLICATION_VERSION = "1"
"""Constant across releases: DBOS runs a workflow only under the version that enqueued it."""
WORKFLOW = "run_task"
FIT_QUEUE, BOOTSTRAP_QUEUE = "fits", "bootstrap"
FIT_TASK = 0


def workflow_id(job_id: str, task: int) -> str:
    return f"{job_id}.{task}"


def job_of(workflow: str) -> str:
    return workflow.partition(".")[0]


class Queues:
    def __init__(self, engine: sa.Engine) -> None:
        self._client = DBOSClient(
            system_database_engine=engine,
            serializer=DBOSPortableJSONSerializer(),
            application_name=APPLICATION,
            lazy=True,
            retry_connection_errors=False,
        )

    def enqueue(self, connection: sa.Connection, job_id: str, task: int) -> None:
        """In the caller's transaction, so that no task exists without its workflow."""
        self._client.enqueue_in_transaction(
            connection,
            {
                "workflow_name": WORKFLOW,
                "queue_name": FIT_QUEUE if task == FIT_TASK else BOOTSTRAP_QUEUE,
                "workflow_id": workflow_id(job_id, task),
                "app_version": APPLICATION_VERSION,
            },
            job_id,
            task,
        )

    def withdraw(self, job_id: str) -> None:
        """Take a fit that has not started off the queue."""
        self._client.cancel_workflow(workflow_id(job_id, FIT_TASK))
