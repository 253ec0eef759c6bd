"""Probes and metrics."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from service.api.context import context_of
from service.api.schemas import Health
from service.store.database import OUTAGES, ping

router = APIRouter(tags=["health"])


@router.get("/health/live", summary="Check that the process answers")
async def check_live() -> Health:
    return Health()


@router.get("/health/ready", summary="Check that the database answers")
def check_ready(request: Request) -> Health:
    ping(context_of(request).engine)
    return Health()


@router.get("/metrics", summary="Get Prometheus metrics", response_class=PlainTextResponse)
def get_metrics(request: Request) -> Response:
    context = context_of(request)
    metrics = context.metrics
    try:
        metrics.set_state(
            context.jobs.counts(), context.registry.count(), len(context.workers.alive())
        )
        metrics.database_up.set(1)
    except OUTAGES:
        metrics.database_up.set(0)
    return Response(generate_latest(metrics.registry), media_type=CONTENT_TYPE_PLAIN_0_0_4)
