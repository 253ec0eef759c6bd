"""The heart model's arithmetic and nothing else, for the servers that we compare with."""

import json
import os

import numpy as np

BETA, ALPHA = np.array(json.loads(os.environ["COEFFICIENTS"]))


def score(values):
    design = np.column_stack([np.ones(len(values)), values])
    means, logits = np.exp(design @ BETA.T), design @ ALPHA.T
    odds = np.exp(logits - logits.max(axis=1, keepdims=True))
    membership = odds / odds.sum(axis=1, keepdims=True)
    return (membership * means).sum(axis=1), membership, means, membership.argmax(axis=1)
