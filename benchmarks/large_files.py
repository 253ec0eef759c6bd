"""Uploads, fits and scores a CSV of 100,000 and of 1,000,000 rows, and times the refusal of bombs.

python -m benchmarks.large_files
"""

import json
import re
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import polars as pl
import psutil

from benchmarks.common import Targets, print_header, print_row
from benchmarks.simulated_sets import mixture
from tests.bombs import BOMBS
from tests.processes import Processes


class PeakMemory(threading.Thread):
    """The kernel's high-water mark of the largest process. Polled, since processes come and go."""

    def __init__(self, server):
        super().__init__(daemon=True)
        self.server, self.megabytes, self.done = server, 0, threading.Event()
        self.start()

    def run(self):
        while not self.done.wait(0.05):
            with suppress(psutil.Error, OSError, TypeError):
                for process in self.server.family():
                    status = Path(f"/proc/{process.pid}/status").read_text()
                    self.megabytes = max(
                        self.megabytes, int(re.search(r"VmHWM:\s+(\d+)", status)[1]) / 1024
                    )


def post(server, route, content, **fields):
    started = time.perf_counter()
    response = server.http.post(route, files={"file": content}, data=fields)
    return response, time.perf_counter() - started


def measure(processes, n_rows):
    data, spec = mixture(0, n_rows, covariates=10, concomitants=3, components=3)
    content = pl.DataFrame(data).with_row_index("id").write_csv(float_precision=6).encode()
    server = processes.serve()
    server.fit()
    memory = PeakMemory(server)
    accepted, upload = post(server, "/fit/file", content, spec=json.dumps(spec))
    started = time.perf_counter()
    model = server.model_of(accepted.json()["id"])
    fit = time.perf_counter() - started
    scored, score = post(server, "/predict/file", content, model=model["id"])
    assert scored.content.count(b"\n") == n_rows + 1
    memory.done.set()
    seconds = (f"{part:.1f}" for part in (upload, fit, score))
    print_row(f"{n_rows:,}", f"{len(content) / 2**20:.0f}", *seconds, f"{memory.megabytes:.0f}")
    return server, upload + fit + score, memory.megabytes


def main():
    print_header("Rows", "File, MB", "Upload, s", "Fit, s", "Score, s", "Largest process, MB")
    targets = Targets()
    with tempfile.TemporaryDirectory() as name, Processes(Path(name)) as processes:
        server, *small = measure(processes, 100_000)
        server.stop()
        server, *large = measure(processes, 1_000_000)
        server.fit()
        spec = json.dumps({"response": "y", "covariates": []})
        refusals = [post(server, "/fit/file", make(), spec=spec) for make in BOMBS]
    targets.check(f"{large[1]:.0f} MB in the largest process (under 1,500)", large[1] < 1500)
    for label, before, after in zip(("time", "memory"), small, large, strict=True):
        targets.check(f"{label} grows {after / before:.1f}× (at most 12×)", after / before <= 12)
    slowest = max(seconds for _, seconds in refusals)
    are_refused = all(response.status_code == 413 for response, _ in refusals)
    targets.check(
        f"every bomb is refused, the slowest in {slowest:.1f} s", are_refused and slowest < 5
    )
    targets.exit()


if __name__ == "__main__":
    main()
