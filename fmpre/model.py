"""A fitted model: immutable, predicts, and round-trips through JSON."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import orjson
from pydantic import Field, model_validator

from fmpre.arrays import Floats
from fmpre.consistency import check_parts_agree
from fmpre.data.encoding import Encoding
from fmpre.data.json_text import parse_json
from fmpre.data.table import TableLike, as_table
from fmpre.errors import ErrorLocation, InputError
from fmpre.records import Notice, Record, quoted, validated
from fmpre.results import (
    BootstrapSummary,
    Candidate,
    Component,
    Diagnostics,
    MarginalEffect,
    SearchSummary,
    Stage,
    Uncertainty,
)
from fmpre.scoring.options import PredictOptions
from fmpre.scoring.predictions import Predictions
from fmpre.scoring.scorer import Scorer
from fmpre.spec import Spec

FORMAT_VERSION = 1


class ModelFields(Record):
    """Everything that a fit produces. It holds no training rows."""

    spec: Spec
    n_rows: int = Field(ge=1, le=2**53)
    log_likelihood: float
    """Unpenalised, with the log y! term."""
    degrees_of_freedom: float
    """The number of parameters; for a shrinkage fit, the effective number."""
    aic: float
    bic: float
    icl: float
    converged: bool
    fit_seconds: float = Field(ge=0)
    warnings: tuple[Notice, ...]
    components: tuple[Component, ...] = Field(min_length=1)
    """In order of their mean rate, lowest first."""
    selection: tuple[Candidate, ...]
    """One row for each candidate number of components."""
    search: SearchSummary
    uncertainty: Uncertainty
    bootstrap: BootstrapSummary | None
    marginal_effects: tuple[MarginalEffect, ...]
    diagnostics: Diagnostics
    encoding: Encoding
    """How the columns of a row become the terms of the model."""

    @model_validator(mode="after")
    def _check_parts_agree(self) -> Self:
        check_parts_agree(self)
        return self


class Model(ModelFields):
    """A fitted mixture. Make one with `fmpre.fit` or `Model.from_json`."""

    def predict(
        self, data: TableLike, *, level: float | None = None, max_count: int | None = None
    ) -> Predictions:
        """Score rows: columns, a list of rows, a data frame or the path of a file.

        `level` adds a prediction interval, and `max_count` adds P(Y = 0) … P(Y = max_count).
        """
        options = validated(PredictOptions, {"level": level, "max_count": max_count})
        return self._scorer.predict(as_table(data, self._scorer.reader.expected_texts()), options)

    def to_json(self) -> str:
        """The model as one JSON document, which the service can import."""
        return orjson.dumps(to_document(self)).decode()

    @classmethod
    def from_json(cls, text: str | bytes) -> "Model":
        """Read a document written by `to_json` or exported by the service."""
        return from_document(parse_json(text, code="invalid_model"))

    def report(self, title: str | None = None) -> str:
        """One self-contained HTML page about the model."""
        from fmpre.report.page import render_report

        return render_report(self, title=title)

    def __str__(self) -> str:
        from fmpre.report.summary import summary_text

        return summary_text(self)

    __repr__ = __str__

    @cached_property
    def _scorer(self) -> Scorer:
        return scorer_of(self)


def coefficient_arrays(model: ModelFields, stage: Stage | None = None) -> tuple[Floats, Floats]:
    """The model's β and α, or a stage's, with one row per component in the design's order."""
    beta = stage.beta if stage else [part.beta for part in model.components]
    alpha = stage.alpha if stage else [part.alpha for part in model.components]
    return (
        np.array([[row[name] for name in model.encoding.covariate_names] for row in beta]),
        np.array([[row[name] for name in model.encoding.concomitant_names] for row in alpha]),
    )


def scorer_of(model: ModelFields) -> Scorer:
    """The part of a model that predicts."""
    return Scorer(model.spec, model.encoding, *coefficient_arrays(model))


def to_document(model: ModelFields) -> dict[str, Any]:
    """The export document of a model."""
    fields = model.model_dump(mode="json", include=set(ModelFields.model_fields))
    return {"format_version": FORMAT_VERSION, **fields}


def from_document(document: object) -> Model:
    """The model in an export document, or an `InputError` that says what is wrong with it."""
    version = document.get("format_version") if isinstance(document, dict) else None
    if not isinstance(document, dict) or type(version) is not int or version < 1:
        message = "This is not an exported model: it needs a whole-number 'format_version'."
        raise InputError("invalid_model", message, [ErrorLocation(message, "format_version")])
    if version > FORMAT_VERSION:
        message = (
            f"The document has format_version {quoted(version)}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade fmpre to open it."
        )
        raise InputError("unsupported_format", message, [ErrorLocation(message, "format_version")])
    fields = {
        key: value for key, value in document.items() if key not in ("format_version", "name")
    }
    try:
        return validated(Model, fields, code="invalid_model")
    except InputError as error:
        detail = f"The model document is damaged; export it again. {error.detail}"
        raise InputError(error.code, detail, error.errors) from None
