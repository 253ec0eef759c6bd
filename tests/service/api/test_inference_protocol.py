"""The protocol's edges. Its real clients are in tests/clients."""

import json

import numpy as np
import pytest

INPUTS = [
    {"name": "x", "datatype": "FP64", "shape": [2, 1], "data": [[0.5], [1]]},
    {"name": "w", "datatype": "INT32", "shape": [2], "data": [0, 1]},
    {"name": "group", "datatype": "BYTES", "shape": [2], "data": ["a", "c"]},
]
COLUMNS = {"x": [0.5, 1], "w": [0, 1], "group": ["a", "c"]}


def infer(service, inputs=INPUTS, binary=None, **fields):
    text = json.dumps({"inputs": inputs, **fields}).encode()
    headers = {} if binary is None else {"Inference-Header-Content-Length": str(len(text))}
    return service.http.post(
        "/v2/models/sample/infer", content=text + (binary or b""), headers=headers
    )


def in_binary(index, size):
    return {**INPUTS[index], "data": None, "parameters": {"binary_data_size": size}}


def test_outputs_are_those_of_predict(service, model):
    answer = infer(service, id="7", parameters={"level": 0.9, "max_count": 1}).json()
    assert (answer["id"], answer["model_name"], answer["model_version"]) == ("7", "sample", "1")
    expected = model.predict(COLUMNS, level=0.9, max_count=1)
    assert len(answer["outputs"]) == 6
    for output in answer["outputs"]:
        values = np.reshape(output["data"], output["shape"])
        np.testing.assert_array_equal(values, getattr(expected, output["name"]))


def test_a_large_binary_request(service, model):
    x = np.linspace(-1, 1, 50_000).astype("<f8")
    inputs = [
        {
            "name": name,
            "datatype": kind,
            "shape": [len(x)],
            "parameters": {"binary_data_size": size * len(x)},
        }
        for name, kind, size in (("x", "FP64", 8), ("w", "FP16", 2), ("group", "BYTES", 5))
    ]
    binary = x.tobytes() + np.ones(len(x), "<f2").tobytes() + b"\x01\x00\x00\x00b" * len(x)
    (output,) = infer(service, inputs, binary, outputs=[{"name": "expected_count"}]).json()[
        "outputs"
    ]
    expected = model.predict({"x": x, "w": np.ones(len(x)), "group": ["b"] * len(x)}).expected_count
    np.testing.assert_array_equal(output["data"], expected)


@pytest.mark.parametrize(
    ("request_parts", "says"),
    [
        ({"inputs": INPUTS[:2]}, "no column 'group'"),
        ({"inputs": [*INPUTS, INPUTS[0]]}, "appear once"),
        ({"inputs": [{**INPUTS[0], "shape": [3]}]}, "one value per row"),
        ({"inputs": [{**INPUTS[0], "shape": [2, 2], "data": [1, 2, 3, 4]}]}, "[rows, 1]"),
        ({"inputs": [in_binary(0, 16)], "binary": b"short"}, "lacks the binary data"),
        ({"inputs": [in_binary(0, 15)], "binary": bytes(15)}, "not FP64"),
        ({"inputs": [in_binary(2, 5)], "binary": b"\xff\x00\x00\x00a"}, "not BYTES"),
        ({"binary": b"extra"}, "more binary data"),
        ({"outputs": [{"name": "interval"}]}, "'level'"),
    ],
)
def test_a_bad_request_is_answered_in_the_protocols_form(request_parts, says, service):
    response = infer(service, **request_parts)
    assert (response.status_code, response.headers["content-type"]) == (400, "application/json")
    assert says in response.json()["error"]
