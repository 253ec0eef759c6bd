"""Awkward inputs with their right results. They are tried in the library and over HTTP."""

from dataclasses import dataclass, field

import numpy as np

from tests.samples import coefficients, two_groups, with_cell

BASE = two_groups()
_rng = np.random.default_rng(7)
_x, _w, _y, _group = (np.array(BASE[name]) for name in ("x", "w", "y", "group"))
ML = {"method": "ml"}


def _with(**columns):
    return {**BASE, **{name: np.asarray(cells).tolist() for name, cells in columns.items()}}


@dataclass
class Fitted:
    name: str
    data: dict
    spec: dict = field(default_factory=dict)
    warnings: dict = field(default_factory=dict)
    """Each code that must be there, with text that its message must hold."""
    largest_coefficient: float = np.inf
    can_predict: bool = True

    def check_model(self, model):
        assert len(model["components"]) == self.spec.get("components", 2)
        assert np.abs(coefficients(model)).max() < self.largest_coefficient
        assert np.isfinite(model["log_likelihood"])
        for code, text in self.warnings.items():
            assert any(w["code"] == code and text in w["message"] for w in model["warnings"]), code
        if "not_converged" in self.warnings:
            assert not model["converged"]
        if "no_standard_errors" in self.warnings:
            assert all(part["beta_se"] is None for part in model["components"])


@dataclass
class Refused:
    name: str
    data: dict
    spec: dict
    code: str
    column: str | None = None
    row: int | None = None
    says: str = ""

    def check_problem(self, code, detail, errors):
        assert code == self.code, detail
        assert self.says in detail
        if self.column:
            assert (errors[0]["column"], errors[0]["row"]) == (self.column, self.row)


_OUTLIER = with_cell(_with(y=_rng.poisson(3, 300)), "y", 4, 2_000_000)
_HUGE = _with(y=_rng.poisson(np.exp(np.where(_rng.random(300) < 0.5, 23, 22) + 0.1 * _x)))
_ZEROS = _with(y=np.where(_rng.random(300) < 0.95, 0, _y + 1))
_SINGLE = _with(y=_rng.poisson(np.exp(1 + 0.3 * _x)))
_SUM = _with(total=_x + _w)
_CONSTANT = _with(same=[0.1] * 300, site=["north"] * 300)
_ZERO_LEVEL = _with(y=np.where(_group == "c", 0, _y))
_SHARP_GATE = _with(y=_rng.poisson(np.where(_w > 0, 60, 2)))
_ONES = _with(e=np.ones(300))
_BRIEF = {"starts": 50}

FITTED = [
    Fitted("outlier", _OUTLIER),
    Fitted("outlier-ml", _OUTLIER, ML | _BRIEF),
    Fitted("huge-counts", _HUGE),
    Fitted("huge-counts-paper", _HUGE, {"tuning": "paper"}),
    Fitted("zeros", _ZEROS),
    Fitted("zeros-ml", _ZEROS, ML | _BRIEF),
    Fitted("one-group", _SINGLE, {}, {"weak_component": "components"}),
    Fitted("one-group-ml", _SINGLE, ML | _BRIEF, {"weak_component": "components"}),
    Fitted("exact-sum", _SUM, {"covariates": ["x", "w", "total"]}, {"collinear": "'total'"}, 10),
    Fitted(
        "exact-sum-paper",
        _SUM,
        {"covariates": ["x", "w", "total"], "tuning": "paper"},
        {"collinear": "'x', 'w', 'total'"},
        10,
    ),
    Fitted(
        "constant",
        _CONSTANT,
        {"covariates": ["x", "same"], "method": "ridge"},
        {"collinear": "'same'"},
        10,
    ),
    Fitted("one-level", _CONSTANT, {"concomitants": ["site"]}, {"collinear": "site[north]"}, 10),
    Fitted("zero-level-ml", _ZERO_LEVEL, ML | _BRIEF, {"separation": "'group[c]'"}),
    Fitted("zero-level", _ZERO_LEVEL, largest_coefficient=20),
    Fitted("sharp-gate-ml", _SHARP_GATE, ML, {"separation": "'w'"}),
    Fitted("sharp-gate", _SHARP_GATE, largest_coefficient=60),
    Fitted("more-terms-than-rows", {name: cells[:6] for name, cells in BASE.items()}),
    Fitted(
        "missing-cells",
        with_cell(with_cell(BASE, "x", 3, None), "y", 9, "N/A"),
        {},
        {"rows_dropped": "2 of 300 rows were dropped for missing values in 'y' (1), 'x' (1)"},
        can_predict=False,
    ),
    Fitted("letter-case", with_cell(BASE, "group", 0, "A"), {}, {"levels_merged": "'A' = 'a'"}),
    Fitted("whole-floats", _with(y=_y.astype(float))),
    Fitted(
        "singular",
        {"y": [3] * 40},
        ML | {"covariates": [], "concomitants": []},
        {"no_standard_errors": "information matrix"},
    ),
    Fitted("iteration-limit", BASE, {"max_iterations": 1}, {"not_converged": "max_iterations"}),
]

REFUSED = [
    Refused("all-zero", _with(y=0 * _y), {}, "all_zero", "y", says="Every count"),
    Refused(
        "few-rows", {n: c[:8] for n, c in BASE.items()}, ML, "too_few_rows", says="more parameters"
    ),
    Refused("no-rows", {name: [] for name in BASE}, {}, "no_rows"),
    Refused(
        "exact-sum",
        _SUM,
        ML | {"covariates": ["x", "group", "w", "total"]},
        "collinear",
        "x",
        says="'x', 'w', 'total' are constant or an exact combination",
    ),
    Refused(
        "constant",
        _CONSTANT,
        ML | {"covariates": ["x", "same"]},
        "collinear",
        "same",
        says="'ridge' or 'liu'",
    ),
    Refused("fraction", with_cell(BASE, "y", 7, 2.5), {}, "invalid_count", "y", 7),
    Refused("negative", with_cell(BASE, "y", 8, -1), {}, "invalid_count", "y", 8),
    Refused("true-count", with_cell(BASE, "y", 8, True), {}, "not_a_number", "y", 8),
    Refused("exposure", with_cell(_ONES, "e", 2, 0), {"exposure": "e"}, "invalid_exposure", "e", 2),
    Refused("weight", with_cell(_ONES, "e", 3, -1), {"weights": "e"}, "invalid_weight", "e", 3),
    Refused("offset", with_cell(_ONES, "e", 3, 5000), {"offset": "e"}, "invalid_offset", "e", 3),
    Refused("no-weight", _with(e=np.zeros(300)), {"weights": "e"}, "no_rows", "e"),
    Refused(
        "log-of-zero-after-a-dropped-row",
        with_cell(with_cell(_ONES, "e", 5, 0), "x", 1, None),
        {"covariates": ["x:log(e)"]},
        "undefined_term",
        "e",
        5,
        "log1p",
    ),
    Refused("stray-word", with_cell(BASE, "x", 11, "n.d."), {}, "not_a_number", "x", 11, "'n.d.'"),
    Refused("below-limit", with_cell(BASE, "x", 12, "<5"), {}, "not_a_number", "x", 12, "'<5'"),
    Refused(
        "mostly-below-limit",
        {**BASE, "x": ["<5"] * 200 + BASE["x"][200:]},
        {},
        "not_a_number",
        "x",
        0,
    ),
    Refused(
        "word-among-flags", {**BASE, "x": [0, 1] * 149 + [1, "yes"]}, {}, "not_a_number", "x", 299
    ),
    Refused("percentages", {**BASE, "x": ["5%", "12%", "30%"] * 100}, {}, "not_a_number", "x", 0),
    Refused("infinity", with_cell(BASE, "x", 1, "inf"), {}, "not_a_number", "x", 1),
    Refused("enormous", with_cell(BASE, "x", 1, 1e300), {}, "not_a_number", "x", 1),
    Refused("nested", with_cell(BASE, "group", 6, ["a"]), {}, "invalid_data", "group", 6),
    Refused("ragged", {**BASE, "x": BASE["x"][1:]}, {}, "invalid_data", "x"),
    Refused(
        "patient-id",
        {**BASE, "group": [f"p{i}" for i in range(300)]},
        {},
        "too_many_levels",
        "group",
    ),
    Refused(
        "patient-id-in-a-small-study",
        {**{n: c[:40] for n, c in BASE.items()}, "group": [f"p{i}" for i in range(40)]},
        {},
        "too_many_levels",
        "group",
        says="identifier",
    ),
    Refused("response-covariate", BASE, {"covariates": ["log1p(y)"]}, "response_as_predictor", "y"),
    Refused("response-concomitant", BASE, {"concomitants": ["Y"]}, "response_as_predictor", "y"),
    Refused(
        "missing-error",
        with_cell(BASE, "w", 4, None),
        {"missing": "error"},
        "missing_value",
        "w",
        4,
    ),
    Refused("empty-column", {**BASE, "w": [None] * 300}, {}, "no_rows", "w"),
    Refused(
        "typo",
        BASE,
        {"covariates": ["grop"]},
        "missing_column",
        "grop",
        says="Did you mean 'group'",
    ),
    Refused(
        "unknown-field", BASE, {"compnents": 2}, "invalid_spec", says="Did you mean 'components'"
    ),
    Refused("baseline", BASE, {"reference_levels": {"group": "z"}}, "unknown_level", "group"),
    Refused("numeric-baseline", BASE, {"reference_levels": {"x": 1}}, "invalid_spec", "x"),
    Refused("penalty-under-ml", BASE, ML | {"lambda": 1}, "invalid_spec", says="no penalty"),
    Refused("d-under-ridge", BASE, {"method": "ridge", "d": 1}, "invalid_spec", says="no d"),
    Refused("lambda-length", BASE, {"lambda": [1, 2, 3]}, "invalid_spec", says="one per component"),
    Refused("negative-lambda", BASE, {"lambda": -1}, "invalid_spec", says="lambda"),
    Refused("true-components", BASE, {"components": True}, "invalid_spec", says="components"),
    Refused("terms-as-text", BASE, {"covariates": "x"}, "invalid_spec", says="covariates"),
    Refused("components", BASE, {"components": [2, 11]}, "limit_exceeded", says="components"),
    Refused("starts", BASE, {"starts": 10_001}, "limit_exceeded", says="starts"),
    Refused(
        "iterations", BASE, {"max_iterations": 10_001}, "limit_exceeded", says="max_iterations"
    ),
    Refused("replicates", BASE, {"bootstrap": 10_001}, "limit_exceeded", says="bootstrap"),
    Refused(
        "design-columns",
        _with(a=np.arange(300) % 20, b=np.arange(300) // 15),
        {"covariates": ["a:b"], "categorical": ["a", "b"]},
        "too_many_columns",
    ),
]

_ROW = {"x": 0.5, "w": 0.1, "group": "b"}
UNSCORABLE = [
    Refused("no-column", [{"x": 1, "group": "a"}], {}, "missing_column", "w"),
    Refused("no-value", [_ROW, {"x": 1, "group": "a"}], {}, "missing_value", "w", 1),
    Refused("no-level", [_ROW, {**_ROW, "group": None}], {}, "missing_value", "group", 1),
    Refused(
        "new-level", [{**_ROW, "group": "z"}], {}, "unknown_level", "group", 0, "are 'a', 'b', 'c'"
    ),
    Refused("word", [_ROW, _ROW, {**_ROW, "x": "high"}], {}, "not_a_number", "x", 2),
    Refused("truth", [{**_ROW, "x": True}], {}, "not_a_number", "x", 0),
    Refused("count", [{**_ROW, "y": 1.5}], {}, "invalid_count", "y", 0),
    Refused("overflow", [_ROW, {**_ROW, "x": 1e6}], {}, "mean_overflow", says="Row 1"),
    Refused("not-a-row", [_ROW, 3], {}, "invalid_data", says="Row 1"),
    Refused("no-rows", [], {}, "no_rows"),
    Refused("level", [_ROW], {"level": 1}, "invalid_spec", says="level"),
    Refused("max-count", [_ROW], {"max_count": -1}, "invalid_spec", says="max_count"),
]
