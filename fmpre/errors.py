"""The exception tree. Every error has a stable `code` and a `detail` that says what to do."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any

MAX_LOCATIONS = 20


@dataclass(frozen=True)
class ErrorLocation:
    """One place in the input that is at fault."""

    message: str
    field: str | None = None
    column: str | None = None
    row: int | None = None
    """The index in JSON or a data frame, the line in a file."""


class FmpreError(Exception):
    """The base of every error that fmpre raises on purpose."""

    def __init__(self, code: str, detail: str, errors: Iterable[ErrorLocation] = ()) -> None:
        super().__init__(detail)
        self.code = code
        self.detail = detail
        self.errors = tuple(islice(errors, MAX_LOCATIONS))

    def __reduce__(self) -> tuple[Any, ...]:
        # Process pools (joblib, for one) copy exceptions, and the default loses the arguments.
        return type(self), (self.code, self.detail, self.errors), self.__dict__


class InputError(FmpreError, ValueError):
    """The spec, the data or a model document cannot be used as given."""


class LimitError(InputError):
    """The input is well formed, but larger than a limit allows."""


class FitError(FmpreError):
    """The input was accepted, but no fit could be found."""
