"""What tests need from outside the checkout: the public data sets, and other programs."""

import json
import os
import shutil
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def unavailable(reason):
    """Skip a test that needs something this machine lacks. CI must have everything."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def shared_file(name):
    if not (SHARED / name).exists():
        unavailable(f"../shared/{name} is not on this machine")
    return SHARED / name


def program(*names):
    """The path of the first of these programs that is installed."""
    return next(filter(None, map(shutil.which, names)), None) or unavailable(
        f"{names[0]} is not installed"
    )


def reference(name):
    return json.loads(shared_file(f"reference/{name}.json").read_text())
