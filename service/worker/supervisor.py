"""Keeps a worker running beside the API of `fmpre serve`."""

import logging
import threading
import time

from fmpre.interrupts import children_deaf_to_ctrl_c
from service.logs import configure_logging, log
from service.processes import CONTEXT, when_parent_dies
from service.settings import Settings

_RESTART_SECONDS = 0.5
_STOP_SECONDS = 4


class Supervisor:
    """Starts a worker process, and another whenever that one dies."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._keep_running)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()

    def _keep_running(self) -> None:
        while not self._stopping.is_set():
            process = CONTEXT.Process(target=_work, args=(self._settings,))
            with children_deaf_to_ctrl_c():
                process.start()
            while process.is_alive() and not self._stopping.is_set():
                time.sleep(0.1)
            if process.is_alive():
                process.terminate()
                process.join(_STOP_SECONDS)
                process.kill()
            process.join()
            if not self._stopping.wait(_RESTART_SECONDS):
                log("worker_died", logging.WARNING, exit_code=process.exitcode)


def _work(settings: Settings) -> None:
    stop = threading.Event()
    when_parent_dies(stop.set)
    configure_logging(settings.log_level)

    from service.store.database import open_database
    from service.worker.main import run_worker

    run_worker(settings, open_database(settings.database_url), stop)
