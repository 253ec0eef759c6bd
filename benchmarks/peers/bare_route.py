"""A bare async FastAPI route: no checks of the values, no registry, no log and no metrics."""

from arithmetic import score
from fastapi import FastAPI
from fastapi.responses import JSONResponse
from pydantic import BaseModel

app = FastAPI()


class Request(BaseModel):
    model: str
    data: list[dict[str, float]]


@app.post("/predict")
async def predict(request: Request):
    scores = score([[row["oldpeak"], row["slope"]] for row in request.data])
    predictions = [
        {
            "expected_count": expected,
            "membership": membership,
            "component_means": means,
            "posterior": None,
            "component": component,
            "interval": None,
            "probabilities": None,
        }
        for expected, membership, means, component in zip(
            *(x.tolist() for x in scores), strict=True
        )
    ]
    return JSONResponse({"model_id": request.model, "warnings": [], "predictions": predictions})
