"""The pages for people."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse
from jinja2 import PackageLoader

from fmpre.report.templating import environment
from service.api import work
from service.api.context import context_of
from service.api.problems import documented
from service.api.routes.common import Reference, page_response

router = APIRouter(tags=["pages"], default_response_class=HTMLResponse)

_HOME = environment(PackageLoader("service.api")).get_template("home.html")
_RECENT = 20


@router.get("/", summary="Show recent models and jobs")
def get_home(request: Request) -> Response:
    context = context_of(request)
    models, jobs = context.registry.page(_RECENT), context.jobs.page(_RECENT)
    return page_response(_HOME.render(title="fmpre", models=models.items, jobs=jobs.items))


@router.get("/models/{ref}/report", summary="Get a model's report", responses=documented(404))
async def get_report(request: Request, ref: Reference) -> Response:
    """One self-contained page, with no training rows."""
    context = context_of(request)
    model = (await context.models.get(ref)).model
    title = f"{model.name}, version {model.version}"
    return page_response(await context.helpers.run(work.draw_report, model, title))
