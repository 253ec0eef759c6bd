"""The same arithmetic as an MLServer runtime."""

import numpy as np
from arithmetic import score
from mlserver import MLModel
from mlserver.codecs import NumpyCodec
from mlserver.types import InferenceResponse

NAMES = ("expected_count", "membership", "component_means", "component")


class Mixture(MLModel):
    async def predict(self, payload):
        scores = score(np.column_stack([NumpyCodec.decode_input(x) for x in payload.inputs]))
        outputs = [NumpyCodec.encode_output(*pair) for pair in zip(NAMES, scores, strict=True)]
        return InferenceResponse(model_name=self.name, outputs=outputs)
