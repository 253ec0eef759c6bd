"""The report, the home page and the API docs, in headless Chromium."""

import functools
import http.server
import json
import threading

import pytest
from playwright.sync_api import sync_playwright

from tests import samples
from tests.outside import program

HOSTILE = "</text></svg><script>window.ran=1</script>$\\frac$"
SHORT = "<b>$x^$ 東京"


@pytest.fixture(scope="module")
def browser():
    path = program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path)
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    page = browser.new_page(viewport={"width": 1000, "height": 800})
    page.requested, page.complaints = [], []
    page.on("request", lambda request: page.requested.append(request.url))
    page.on("console", lambda entry: entry.type == "error" and page.complaints.append(entry.text))
    yield page
    page.close()


def test_the_report_stands_alone_with_warnings_first_and_every_plot(service, page):
    data = samples.with_cell(samples.two_groups(), "x", 0, None)
    model = service.fit(data, components=[1, 2], bootstrap=10)
    url = f"{service.url}/models/{model['id']}/report"
    page.goto(url)
    assert page.locator("h2").all_inner_texts()[:2] == ["Warnings", "Summary"]
    assert "rows_dropped" in page.locator(".warning").inner_text()
    for name in ("coefficients", "rootogram", "membership", "criterion", "trace"):
        assert page.locator(f"#{name}-plot svg").bounding_box()["height"] > 100
    assert f"{model['components'][1]['beta']['x']:.4f}" in page.locator("td").all_inner_texts()
    assert (page.requested, page.complaints) == ([url], [])
    page.set_viewport_size({"width": 380, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_names_stay_text_even_in_a_saved_copy(page):
    data = samples.two_groups()
    data = {HOSTILE: data["y"], SHORT: data["w"], "group": [f"<i>{g}" for g in data["group"]]}
    model = samples.fit(data, response=HOSTILE, covariates=[SHORT, "group"], concomitants=None)
    page.set_content(model.report(title=HOSTILE))
    assert page.locator("h1").inner_text() == HOSTILE
    assert page.locator("script, b, i").count() == 0
    assert {SHORT, "<i>b"} <= set(page.locator("svg text").all_text_contents())


def test_the_home_page_leads_to_a_report_and_to_docs_that_work_offline(service, page):
    model = service.fit(name="linked", components=1)
    page.goto(service.url)
    assert "succeeded" in page.locator("table").nth(1).inner_text()
    page.get_by_role("link", name=f"linked:{model['version']}").click()
    assert page.locator("h1").inner_text() == f"linked, version {model['version']}"
    page.go_back()
    page.get_by_role("link", name="API docs").click()
    page.get_by_text("Check that the process answers").click()
    page.get_by_role("button", name="Try it out").click()
    with page.expect_response(f"{service.url}/health/live") as answer:
        page.get_by_role("button", name="Execute").click()
    assert answer.value.ok
    assert all(url.startswith((service.url, "data:")) for url in page.requested)
    assert page.complaints == []


def test_a_page_from_another_origin_can_neither_post_nor_read(service, page, tmp_path):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as other:
        threading.Thread(target=other.serve_forever, daemon=True).start()
        page.goto(f"http://127.0.0.1:{other.server_port}/")
        other.shutdown()
    body = {**samples.SPEC, "columns": samples.two_groups(), "name": "planted"}
    outcome = page.evaluate(
        """async ([url, body]) => {
            await fetch(url + "/fit", {method: "POST", mode: "no-cors", body});
            return fetch(url + "/models").then(() => "read", () => "blocked");
        }""",
        [service.url, json.dumps(body)],
    )
    assert outcome == "blocked"
    assert service.wait_for_event("request", method="POST", status=403)
    assert "planted" not in service.http.get("/jobs").text
