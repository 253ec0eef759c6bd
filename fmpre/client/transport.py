"""Sends requests, and repeats those that are safe to repeat."""

import random
import time
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any

import httpx

from fmpre.client.errors import UnavailableError, error_of
from fmpre.errors import InputError

_TRY_AGAIN = (429, 502, 503, 504)
_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)
_FIRST_PAUSE, _LONGEST_PAUSE, _LONGEST_ASKED_PAUSE = 0.25, 8.0, 300.0


class Transport:
    def __init__(self, url: str, api_key: str | None, timeout: float, retries: int) -> None:
        headers = {b"Authorization": f"Bearer {api_key.strip()}".encode()} if api_key else {}
        try:
            self._http = httpx.Client(
                base_url=url,
                headers=headers,
                timeout=httpx.Timeout(timeout, connect=min(timeout, 10)),
            )
            is_valid = self._http.base_url.scheme in ("http", "https") and self._http.base_url.host
        except httpx.InvalidURL:
            is_valid = False
        if not is_valid:
            raise InputError("invalid_setting", "The URL must look like http://127.0.0.1:8000.")
        self._retries = retries
        self.timeout = timeout

    def send(
        self, method: str, path: str, *, is_repeatable: bool = True, **request: Any
    ) -> httpx.Response:
        """A successful answer. Unless `is_repeatable`, only what never arrived is sent again."""
        attempt = 0
        while True:
            pause = min(_FIRST_PAUSE * 2**attempt, _LONGEST_PAUSE) * random.uniform(0.75, 1.25)
            is_last = attempt >= self._retries
            try:
                response = self._http.request(method, path, **request)
            except httpx.RequestError as error:
                if is_last or not (is_repeatable or isinstance(error, _NEVER_SENT)):
                    where = self._http.base_url.netloc.decode()
                    detail = (
                        f"No answer from the service at {where}: {error or type(error).__name__}."
                    )
                    raise UnavailableError("unreachable", detail) from error
            else:
                if response.is_success:
                    return response
                if is_last or not is_repeatable or response.status_code not in _TRY_AGAIN:
                    raise error_of(response)
                pause = max(pause, min(_asked_pause(response), _LONGEST_ASKED_PAUSE))
            time.sleep(pause)
            attempt += 1

    def close(self) -> None:
        self._http.close()


def _asked_pause(response: httpx.Response) -> float:
    """`Retry-After` holds seconds or a date."""
    text = response.headers.get("Retry-After", "")
    try:
        if text.replace(".", "", 1).isdecimal():
            return float(text)
        return (parsedate_to_datetime(text) - datetime.now(UTC)).total_seconds()
    except (ValueError, TypeError):
        return 0.0
