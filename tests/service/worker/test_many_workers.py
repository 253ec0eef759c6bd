import json
from concurrent.futures import ThreadPoolExecutor

from tests import samples
from tests.postgres import Postgres
from tests.processes import FMPRE, SLOW, query, wait_until


def test_replicas_started_at_once_number_200_fits_without_a_gap(postgres, processes):
    url = postgres.new_database()
    apis = [
        processes.start(FMPRE, "serve", "--no-worker", "--port", "0", database_url=url)
        for _ in "ab"
    ]
    workers = [processes.worker(database_url=url, worker_slots=2) for _ in "ab"]
    apis = [api.connect() for api in apis]
    for worker in workers:
        worker.wait_for_event("worker_started")

    def fit(index):
        return apis[index % 2].submit(samples.two_groups(40), name="same", components=1)

    with ThreadPoolExecutor(50) as pool:
        job_ids = list(pool.map(fit, range(200)))
    assert sorted(apis[0].model_of(job_id)["version"] for job_id in job_ids) == list(range(1, 201))
    assert all(worker.events("job_succeeded") for worker in workers)

    for version in (7, 8):  # the other replica follows a moved alias, though it has it cached
        apis[0].http.put("/models/same/aliases/live", json={"version": version}).raise_for_status()
        wait_until(lambda v=version: apis[1].http.get("/models/same@live").json()["version"] == v)


def test_the_service_rides_out_a_stop_of_postgres(processes):
    with Postgres() as postgres:
        server = processes.serve(database_url=postgres.new_database())
        server.fit(name="cached")
        before = server.predict("cached").json()
        job_id = server.submit(**SLOW)
        server.wait_for_event("task_started", job_id=job_id)
        postgres.stop()
        server.wait_for_event("database_unavailable", count=4)

        refused = server.http.post("/fit", json={**samples.SPEC, "columns": samples.two_groups()})
        assert (refused.status_code, "retry-after" in refused.headers) == (503, True)
        assert server.http.delete("/models/cached").status_code == 503
        assert server.predict("cached").json() == before
        assert server.predict("other").status_code == 503
        probes = [server.http.get(f"/health/{kind}").status_code for kind in ("live", "ready")]
        assert probes == [200, 503]
        assert "fmpre_database_up 0" in server.http.get("/metrics").text

        postgres.start()
        assert server.model_of(job_id)
        assert server.fit(name="cached")["version"] == 2
        assert len(server.events("worker_started")) == 1
        assert query(server.database_url, "SELECT count(*) FROM models") == [(3,)]
        server.stop()


def test_a_bootstrap_fans_out_and_gives_the_librarys_result(database_url, processes):
    workers = [processes.worker(database_url=database_url) for _ in "ab"]
    server = processes.serve("--no-worker", database_url=database_url)
    for worker in workers:
        worker.wait_for_event("worker_started")
    job_id = server.submit(bootstrap=500)
    wait_until(lambda: server.job(job_id)["progress"]["stage"] == "bootstrap")
    stored = server.model_of(job_id)
    assert all(any(event["task"] for event in worker.events("task_started")) for worker in workers)
    assert stored["components"] == json.loads(samples.fit(bootstrap=500).to_json())["components"]
    assert stored["bootstrap"] == {"replicates": 500, "failed": 0}


def test_a_bootstrap_shows_progress_lets_fits_pass_and_can_be_cancelled(processes):
    server = processes.serve(worker_slots=1)
    job_id = server.submit(bootstrap=10_000)
    wait_until(lambda: server.job(job_id)["progress"]["fraction"] > 0.1)
    assert server.fit()
    assert server.http.post(f"/jobs/{job_id}/cancel").json()["status"] == "cancelled"
    assert query(server.database_url, "SELECT count(*) FROM tasks") == [(0,)]
    assert server.fit(bootstrap=5)["bootstrap"]["replicates"] == 5
