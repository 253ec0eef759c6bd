"""Scores two rows through tritonclient and kserve at their defaults. Runs in their environment."""

import asyncio
import json
import sys

import numpy as np
import tritonclient.http as triton
from kserve import InferenceRESTClient, InferInput, InferRequest, RESTConfig

URL = sys.argv[1]
COLUMNS = {
    "x": ("FP32", np.array([0.1, -1], dtype=np.float32)),
    "w": ("INT64", np.array([0, 1])),
    "group": ("BYTES", np.array([b"a", b"c"], dtype=object)),
}


def with_triton():
    client = triton.InferenceServerClient(URL.removeprefix("http://"))
    assert client.is_server_live()
    assert client.is_server_ready()
    assert client.is_model_ready("sample", "1")
    assert not client.is_model_ready("sample", "99")
    assert client.get_server_metadata()["name"] == "fmpre"
    declared = {
        tensor["name"]: tensor["datatype"]
        for tensor in client.get_model_metadata("sample")["inputs"]
    }
    assert declared == {"x": "FP64", "group": "BYTES", "w": "FP64"}
    inputs = [
        triton.InferInput(name, [2], kind).set_data_from_numpy(values)
        for name, (kind, values) in COLUMNS.items()
    ]
    chosen = client.infer("sample", inputs, "1", [triton.InferRequestedOutput("component")])
    assert chosen.as_numpy("component").shape == (2,)
    try:
        client.infer("sample", inputs[:2])
    except triton.InferenceServerException as error:
        refusal = error.message()
    return client.infer("sample", inputs).as_numpy("membership").tolist(), refusal


async def with_kserve():
    client = InferenceRESTClient(RESTConfig(protocol="v2"))
    assert await client.is_server_live(URL)
    assert await client.is_server_ready(URL)
    assert await client.is_model_ready(URL, "sample")
    inputs = [InferInput(name, [2], kind) for name, (kind, _) in COLUMNS.items()]
    for tensor, (_, values) in zip(inputs, COLUMNS.values(), strict=True):
        tensor.set_data_from_numpy(values)
    answer = await client.infer(URL, InferRequest("sample", inputs), model_name="sample")
    try:
        await client.infer(URL, InferRequest("sample", inputs[:2]), model_name="sample")
    except Exception as error:
        refusal = str(error)
    await client.close()
    return answer.get_output_by_name("membership").as_numpy().tolist(), refusal


print(json.dumps([with_triton(), asyncio.run(with_kserve())]))
