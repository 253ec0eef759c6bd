"""Fits, uploads, waits and predicts through a client generated from openapi.yaml."""

import io
import json
import sys

from fmpre_client import Client
from fmpre_client.api.fit import fit, fit_file
from fmpre_client.api.jobs import get_job
from fmpre_client.api.models import get_model
from fmpre_client.api.predict import predict, predict_file
from fmpre_client.models import (
    Columns,
    FitFileForm,
    FitRequest,
    JobStatus,
    Method,
    PredictFileForm,
    PredictRequest,
    Problem,
    Row,
)
from fmpre_client.types import File

given = json.load(sys.stdin)
client = Client(given["url"], raise_on_unexpected_status=True)


def table():
    return File(io.BytesIO(given["csv"].encode()), "data.csv", "text/csv")


request = FitRequest(
    **given["spec"], method=Method.LIU, columns=Columns.from_dict(given["columns"])
)
jobs = [
    fit.sync(client=client, body=request),
    fit_file.sync(client=client, body=FitFileForm(file=table(), spec=json.dumps(given["spec"]))),
]
counts = []
for accepted in jobs:
    job = get_job.sync(accepted.id, client=client, wait=60)
    assert job.status == JobStatus.SUCCEEDED
    assert get_model.sync(job.model_id, client=client).components[1].lambda_ > 0
    body = PredictRequest(model=job.model_id, data=[Row.from_dict(given["row"])])
    counts.append(predict.sync(client=client, body=body).predictions[0].expected_count)

scored = predict_file.sync(
    client=client, body=PredictFileForm(file=table(), model=job.model_id, level=0.9)
)
assert "interval_high" in scored.partition("\n")[0]
assert isinstance(get_model.sync("nobody", client=client), Problem)
print(json.dumps(counts))
