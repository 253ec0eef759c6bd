"""What happens to every request: an id, the access check, a log line and the metrics."""

import logging
import os
import re
import time

from starlette.requests import ClientDisconnect, Request
from starlette.routing import Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from fmpre.errors import FmpreError
from service.api.access import PROBES, Access
from service.api.metrics import Metrics
from service.api.problems import problem_response
from service.api.routes.predict import predict
from service.errors import ServiceError, database_unavailable, out_of_memory
from service.logs import describe, log
from service.store.database import OUTAGES

_REQUEST_ID = re.compile(rb"[A-Za-z0-9._:-]{1,128}")
_METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "DELETE", "OPTIONS"})
_PREDICT = Route("/predict", predict)
_CLIENT_LEFT = 499
_HEADERS = [(b"x-content-type-options", b"nosniff"), (b"x-frame-options", b"DENY")]


class Gateway:
    """Plain ASGI middleware: Starlette's request-based kind would halve the rate of /predict."""

    def __init__(self, app: ASGIApp, access: Access, metrics: Metrics) -> None:
        self._app, self._access, self._metrics = app, access, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started = time.perf_counter()
        headers = dict(scope["headers"])
        request_id = headers.get(b"x-request-id")
        if request_id is None or not _REQUEST_ID.fullmatch(request_id):
            request_id = os.urandom(8).hex().encode()
        scope["request_id"] = request_id.decode()
        status = 0

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                own = (b"x-request-id", request_id)
                message["headers"] = [*message.get("headers", ()), own, *_HEADERS]
            await send(message)

        try:
            self._access.check(scope["method"], scope["path"], headers)
            if scope["path"] == _PREDICT.path and scope["method"] == "POST":
                # Straight to the route: FastAPI's layers cost as much as scoring a row does.
                scope["route"] = _PREDICT
                await (await predict(Request(scope, receive)))(scope, receive, send_with_id)
            else:
                await self._app(scope, receive, send_with_id)
        except ClientDisconnect:
            status = _CLIENT_LEFT
        except Exception as error:
            response = problem_response(_as_ours(error, scope), scope["path"])
            if response.status_code == 401 and b"text/html" in headers.get(b"accept", b""):
                response.headers.append("WWW-Authenticate", 'Basic realm="fmpre key as password"')
            if not status:
                await response(scope, receive, send_with_id)
        self._record(scope, status, time.perf_counter() - started)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        method = scope["method"] if scope["method"] in _METHODS else "OTHER"
        route = getattr(scope.get("route"), "path", "unmatched")
        self._metrics.count_request(method, route, status, seconds)
        log(
            "request",
            logging.DEBUG if route in PROBES else logging.INFO,
            request_id=scope["request_id"],
            method=method,
            route=route,
            status=status,
            milliseconds=round(1000 * seconds, 2),
        )


def _as_ours(error: Exception, scope: Scope) -> FmpreError:
    if isinstance(error, FmpreError):
        return error
    if isinstance(error, OUTAGES):
        return database_unavailable()
    log("request_error", logging.ERROR, request_id=scope["request_id"], **describe(error))
    if isinstance(error, MemoryError):
        return out_of_memory()
    if isinstance(error, OSError):
        return ServiceError(
            "storage_unavailable", "The service lacks disk space or another resource. Try later."
        )
    return ServiceError("internal_error", "An unexpected error. The log has it, by X-Request-ID.")
