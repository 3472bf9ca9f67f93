"""The API's description, and generated requests that keep to it or break it."""

import re
from urllib.parse import urljoin

import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode

from testbed.rig import SMALL, Rig, http, noise


def test_the_docs_page_needs_nothing_but_the_service(service):
    page = http().get(f"{service.url}/docs").text
    paths = re.findall(r"(?:src=|href=|url: )[\"']([^\"']+)", page)
    assert len(paths) >= 3
    assert all(http().get(f"{service.url}/{path}").status_code == 200 for path in paths)
    # Behind a proxy, every address must stay under the sub-path.
    (api,) = http().get(f"{service.url}/openapi.json").json()["servers"]
    for path in [*paths, api["url"]]:
        assert urljoin("https://lab.example/synshift/docs", path).startswith(
            "https://lab.example/synshift/"
        )


def test_generated_requests_meet_no_server_error(service):
    for name in ("fuzz-open", "fuzz-closed"):
        Rig(service, name).create(**SMALL).send([noise(0)])
    Rig(service, "fuzz-closed").finish()
    schema = schemathesis.openapi.from_url(f"{service.url}/openapi.json")
    operations = [found.ok() for found in schema.get_all_operations()]
    statuses = set()

    @settings(max_examples=12, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
    @given(st.data())
    def probe(operation, mode, data):
        case = data.draw(operation.as_strategy(mode))
        if "{id}" in operation.path:
            new = f"fuzz-{data.draw(st.integers(0, 9999))}"
            ids = [new] if operation.method == "put" else ["fuzz-open", "fuzz-closed", new]
            case.path_parameters["id"] = data.draw(st.sampled_from(ids))
        response = case.call()
        statuses.add(response.status_code)
        assert response.status_code < 500, response.text

    # Marks, closing and deleting come last, so that the rest meet an open segment.
    for operation in sorted(operations, key=_lateness):
        probe(operation, GenerationMode.POSITIVE)
        if operation.query or operation.body:
            probe(operation, GenerationMode.NEGATIVE)
    assert {200, 201, 202, 204, 404, 422} <= statuses


def _lateness(operation):
    return operation.method == "delete", "close" in operation.path, "marks" in operation.path
