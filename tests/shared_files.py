"""The public data sets and reference results that lie beside the checkout."""

import json
import os
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared_file(name):
    """The path of a shared file. Skips the test where it is absent, or fails it under CI."""
    path = SHARED / name
    if not path.exists():
        reason = f"../shared/{name} is not on this machine"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return path


def reference(name):
    return json.loads(shared_file(f"reference/{name}.json").read_text())
