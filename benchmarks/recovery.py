"""How soon the service reacts to faults, on both databases. That it does is in the tests.

python -m benchmarks.recovery
"""

import os
import signal
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks.common import Targets, print_header, print_row
from tests.postgres import Postgres
from tests.processes import ENDLESS, Processes, is_running, wait_until

TIME_LIMIT = 3


def seconds_until(condition):
    started = time.perf_counter()
    wait_until(condition)
    return time.perf_counter() - started


def start_job(server, runner=None):
    job_id = server.submit(**ENDLESS)
    event = (runner or server).wait_for_event("task_started", job_id=job_id)
    return job_id, psutil.Process(event["pid"])


def measure(processes, url):
    times = {}
    server = processes.serve(database_url=url, job_timeout_seconds=TIME_LIMIT)
    server.fit()
    job_id, child = start_job(server)
    server.http.post(f"/jobs/{job_id}/cancel")
    times["Cancel, until the process is gone"] = seconds_until(lambda: not is_running(child))
    _, child = start_job(server)
    times["Time-out, past the limit"] = max(
        0, seconds_until(lambda: not is_running(child)) - TIME_LIMIT
    )
    server.stop()

    server = processes.serve(database_url=url)
    job_id, _ = start_job(server)
    os.killpg(server.popen.pid, signal.SIGKILL)
    killed = time.perf_counter()
    server = processes.serve(database_url=url)
    server.wait_for_event("task_started", job_id=job_id)
    times["kill -9 of everything, until a restart resumes"] = time.perf_counter() - killed

    spare = processes.worker(database_url=url)
    spare.wait_for_event("worker_started")
    os.killpg(server.popen.pid, signal.SIGKILL)
    times["kill -9 of a worker, until another takes over"] = seconds_until(
        lambda: spare.events("task_started")
    )
    replicas = (
        processes.serve("--no-worker", database_url=url),
        processes.serve("--no-worker", database_url=url),
    )
    times["A new version, until another replica serves it"] = replica_lag(*replicas)
    return times


def replica_lag(writer, reader):
    document = writer.http.get(
        f"/models/{writer.http.get('/models').json()['items'][0]['id']}/export"
    ).json()
    lags = []
    for _ in range(6):
        model_id = writer.http.post("/models/import?name=lag", json=document).json()["id"]
        lags.append(
            seconds_until(lambda new=model_id: reader.predict("lag").json()["model_id"] == new)
        )
    return max(lags)


def main():
    columns = []
    with Postgres() as postgres:
        for url in ("", postgres.new_database()):
            with tempfile.TemporaryDirectory() as name, Processes(Path(name)) as processes:
                columns.append(measure(processes, url))
    print_header("Seconds from", "SQLite", "Postgres")
    targets = Targets()
    for label in columns[0]:
        print_row(label, *(f"{times[label]:.1f}" for times in columns))
    for label, limit in zip(columns[0], (2, 2, 15, 15, 1), strict=True):
        targets.check(
            f"{label} (within {limit} s)", all(times[label] <= limit for times in columns)
        )
    targets.exit()


if __name__ == "__main__":
    main()
