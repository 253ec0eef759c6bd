import http.server
import json
import socket
import threading

import httpx
import pandas as pd
import pytest

import fmpre
from fmpre import client as remote
from fmpre.client import Client
from tests import dialects, samples
from tests.processes import ENDLESS

DATA = samples.two_groups()


@pytest.fixture
def client(service):
    with Client(service.url) as client:
        yield client


@pytest.fixture
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr("fmpre.client.transport.time", type("Clock", (), {"sleep": taken.append}))
    return taken


@pytest.fixture
def proxy(service):
    """Passes requests on to the service, but first plays out the faults listed in `faults`."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            server.bodies.append(body)
            fault = server.faults.pop(0) if server.faults else None
            if fault == "busy":
                answer = httpx.Response(429, headers={"Retry-After": "17"})
            else:
                answer = service.http.post(self.path, content=body, headers=dict(self.headers))
            if fault != "lost":
                self.send_response(answer.status_code)
                self.send_header("Retry-After", answer.headers.get("Retry-After", "0"))
                self.end_headers()
                self.wfile.write(answer.content)

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.faults, server.bodies = [], []
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        with Client(f"http://127.0.0.1:{server.server_port}", retries=3) as server.client:
            yield server
        server.shutdown()


@pytest.fixture
def data_file(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text(dialects.text(dialects.grid(DATA, decimal=","), ";"))
    return path


def test_a_file_a_frame_and_rows_give_the_local_model(client, model, data_file):
    for data in (data_file, pd.DataFrame(DATA), samples.rows_of(DATA)):
        seen = []
        stored = client.fit(
            data, **samples.SPEC, progress=lambda *event, seen=seen: seen.append(event)
        )
        assert (stored.components, seen[-1]) == (model.components, ("succeeded", 1))


def test_predictions_are_those_of_the_model_itself(client, model, data_file):
    rows = [{"x": 30, "w": 0, "group": "a", "y": 3}, {"x": 0, "w": 0, "group": "b"}]
    theirs, ours = client.predict("sample", rows, level=0.9), model.predict(rows, level=0.9)
    assert (theirs.to_rows(), theirs.warnings) == (ours.to_rows(), ours.warnings)
    assert client.predict_file("sample", data_file).startswith(b"y;x;w;group;expected_count;")


def test_import_alias_and_report(client, model):
    stored = client.import_model(model, name="client.v1")
    client.set_alias(stored.name, "live", stored.version)
    assert client.model("client.v1@live").to_json() == model.to_json()
    assert "client.v1, version" in client.report(stored)


def test_errors_are_typed(client):
    with pytest.raises(fmpre.InputError) as raised:
        client.submit(samples.with_cell(DATA, "x", 3, float("inf")), **samples.SPEC)
    assert (raised.value.errors[0].column, raised.value.errors[0].row) == ("x", 3)
    with pytest.raises(remote.NotFoundError):
        client.model("../jobs")
    job = client.submit(DATA, **samples.SPEC, **ENDLESS, idempotency_key="typed")
    with pytest.raises(remote.ConflictError):
        client.submit(DATA, **samples.SPEC, idempotency_key="typed")
    with pytest.raises(remote.WaitTimeoutError):
        client.wait(job, timeout=0.1)
    assert client.cancel(job).status == client.job(job.id).status == "cancelled"
    with pytest.raises(remote.JobCancelledError):
        client.wait(job)


def test_a_key_is_sent_and_a_failed_job_raises(processes):
    server = processes.serve(api_keys="secret", job_timeout_seconds=0.1)
    with Client(server.url) as client, pytest.raises(remote.AccessError):
        client.model("any")
    with Client(server.url, api_key="secret") as client, pytest.raises(fmpre.FitError) as raised:
        client.fit(DATA, **samples.SPEC, **ENDLESS)
    assert raised.value.code == "timeout"


@pytest.mark.parametrize("kind", ["rows", "file"])
def test_a_fit_whose_answer_was_lost_is_not_queued_twice(kind, proxy, pauses, service, data_file):
    proxy.faults += ["lost", "busy"]
    job = proxy.client.submit(
        data_file if kind == "file" else DATA, **samples.SPEC, name=f"retried-{kind}"
    )
    jobs = service.http.get("/jobs").json()["items"]
    assert [found["id"] for found in jobs if found["name"] == job.name] == [job.id]
    assert (len(pauses), pauses[1]) == (2, 17)


def test_an_import_whose_answer_was_lost_is_not_repeated(proxy, model):
    proxy.faults.append("lost")
    with pytest.raises(remote.UnavailableError):
        proxy.client.import_model(model)
    assert len(proxy.bodies) == 1


def test_columns_that_the_fit_does_not_use_stay_on_this_machine(proxy):
    proxy.client.submit({**DATA, "surname": ["Smith"] * 300}, **samples.SPEC)
    assert list(json.loads(proxy.bodies[0])["columns"]) == list(DATA)


def test_retries_end(pauses):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        client = Client(f"http://127.0.0.1:{closed.getsockname()[1]}", retries=2)
        with client, pytest.raises(remote.UnavailableError, match="No answer"):
            client.model("any")
    assert len(pauses) == 2
