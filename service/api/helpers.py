"""Hands heavy parsing and scoring to helper processes, so that /predict stays quick."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from typing import IO, Any, TypeVar

from anyio import CapacityLimiter, to_thread

from service.api import work
from service.api.model_cache import ModelCache
from service.errors import database_unavailable, out_of_memory
from service.logs import log
from service.processes import ChildDied, ChildFailed, Pool
from service.store.database import OUTAGES

Result = TypeVar("Result")

_PROCESSES = 2
_NICENESS = 10


class Helpers:
    def __init__(self, cache: ModelCache) -> None:
        self._cache = cache
        self._pool = Pool(work.__name__, _NICENESS, warm=1)
        self._turns = CapacityLimiter(_PROCESSES)

    async def run(
        self, function: Callable[..., Result], *arguments: object, files: Sequence[IO[bytes]] = ()
    ) -> Result:
        """Run a function of `work`. It may ask for a model by its reference."""
        loop = asyncio.get_running_loop()

        def answer(reference: str) -> Any:
            try:
                served = asyncio.run_coroutine_threadsafe(self._cache.get(reference), loop).result()
            except OUTAGES:
                raise database_unavailable() from None
            return served.model.id, served.scorer

        def call() -> Result:
            for file in files:
                file.fileno()  # moves a small one to disk, where the helper can reach it
                file.flush()
            with self._pool.child() as child:
                return child.call(function, *arguments, files=files, listen=answer)

        try:
            return await to_thread.run_sync(call, limiter=self._turns, abandon_on_cancel=True)
        except ChildDied:
            log("helper_died", logging.WARNING)
            raise out_of_memory() from None
        except ChildFailed as failure:
            log("helper_error", logging.ERROR, **failure.description)
            if failure.ran_out_of_memory:
                raise out_of_memory() from None
            raise

    def close(self) -> None:
        self._pool.close()
