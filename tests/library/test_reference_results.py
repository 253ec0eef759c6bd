"""Against published values, a separate implementation, and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import fmpre
from tests.outside import reference, shared_file

HEART = {"response": "num", "covariates": ["oldpeak", "slope"]}
CASES = [
    "cleveland-1", "cleveland-2", "patent-3", "seizure-2",
    "biochemists-2", "nmes-2", "nmes-3", "recreation-2",
]  # fmt: skip


def fit_case(name, **options):
    (case,) = (case for case in reference("best-fits") if case["case"] == name)
    path = shared_file(f"data/{case['file']}")
    return case, fmpre.fit(path, method="ml", **case["spec"], **options)


@pytest.mark.parametrize("index", range(8))
def test_shrinkage_matches_a_separate_implementation(index):
    expected = reference("shrinkage")[index]
    options = {key: expected[key] for key in ("components", "tuning", "method")}
    model = fmpre.fit(shared_file("data/cleveland.csv"), **HEART, **options)
    parts = [part.model_dump() for part in model.components]
    assert model.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-3)
    for block in ("beta", "alpha"):
        found = [list(part[block].values()) for part in parts]
        np.testing.assert_allclose(found, expected[block], atol=1e-3)
    for name in ("lambda", "d", "gate_lambda", "gate_d"):
        wanted = np.array(expected.get(name, [None] * len(parts)), dtype=float)
        np.testing.assert_allclose(
            np.array([part[name] for part in parts], dtype=float), wanted, rtol=1e-3
        )


@pytest.mark.parametrize("name", CASES)
def test_the_default_search_finds_the_best_fit_for_19_of_20_seeds(name):
    fits = [fit_case(name, seed=seed) for seed in range(20)]
    hits = [
        model for case, model in fits if model.log_likelihood > case["best_log_likelihood"] - 0.01
    ]
    assert len(hits) >= 19
    assert all(1 <= model.search.reached_best <= model.search.starts for model in hits)
    weights = [[part.weight for part in model.components] for model in hits]
    assert np.ptp(weights, axis=0).max() < 1e-3, "the numbering depends on the seed"


@pytest.mark.parametrize(
    ("name", "log_likelihood", "parameters", "bic"),
    [("patent-3", -197.6753, 10, 437.8355), ("seizure-2", -376.1762, 9, 796.8272)],
)
def test_published_criteria(name, log_likelihood, parameters, bic):
    _, model = fit_case(name)
    assert model.log_likelihood == pytest.approx(log_likelihood, abs=1e-3)
    assert model.degrees_of_freedom == parameters
    assert model.bic == pytest.approx(bic, abs=1e-3)


def test_published_seizure_coefficients_and_standard_errors():
    larger = max(fit_case("seizure-2")[1].components, key=lambda part: part.weight)
    assert larger.weight == pytest.approx(0.724, abs=1e-3)
    assert list(larger.beta) == [
        "(intercept)",
        "Treatment[Yes]",
        "log(Day)",
        "Treatment[Yes]:log(Day)",
    ]
    assert list(larger.beta.values()) == pytest.approx([2.0702, 7.4322, -0.2706, -2.2764], abs=1e-3)
    assert list(larger.beta_se.values()) == pytest.approx(
        [0.09225, 0.54887, 0.04232, 0.14786], rel=0.01
    )


def test_bic_picks_two_components_for_the_heart_data():
    model = fmpre.fit(shared_file("data/cleveland.csv"), **HEART, method="ml", components=[1, 2, 3])
    assert [row.chosen for row in model.selection] == [False, True, False]
    assert [row.bic for row in model.selection[:2]] == pytest.approx([763.40, 744.82], abs=0.01)


def test_one_component_is_statsmodels_poisson_regression():
    frame = pd.read_csv(shared_file("data/NMES1988.csv"))
    rng = np.random.default_rng(0)
    frame = frame.assign(e=rng.uniform(0.5, 2, len(frame)), o=rng.normal(0, 0.2, len(frame)))
    frame["copies"] = rng.integers(1, 4, len(frame))
    model = fmpre.fit(
        frame,
        response="visits",
        covariates=["health", "log1p(chronic)", "age^2", "gender:school"],
        exposure="e",
        offset="o",
        weights="copies",
        components=1,
        method="ml",
    )
    theirs = smf.glm(
        "visits ~ health + np.log1p(chronic) + I(age**2) + gender:school",
        frame,
        family=sm.families.Poisson(),
        exposure=frame.e,
        offset=frame.o,
        freq_weights=frame.copies,
    ).fit(tol=1e-12)
    (part,) = model.components
    np.testing.assert_allclose(list(part.beta.values()), theirs.params, atol=1e-6)
    np.testing.assert_allclose(list(part.beta_se.values()), theirs.bse, rtol=1e-6)
    assert model.log_likelihood == pytest.approx(theirs.llf, abs=1e-6)
    assert model.diagnostics.dispersion == pytest.approx(theirs.pearson_chi2 / theirs.df_resid)
    np.testing.assert_allclose(model.predict(frame).expected_count, theirs.mu, rtol=1e-6)


def test_the_uci_file_fits_as_published():
    names = shared_file("data/cleveland.csv").read_text().splitlines()[0].split(",")
    spec = {"response": "num", "covariates": ["oldpeak", "slope", "ca", "thal"]}
    raw = fmpre.fit(shared_file("data/processed.cleveland.data"), column_names=names, **spec)
    assert raw.components == fmpre.fit(shared_file("data/cleveland.csv"), **spec).components
    assert raw.warnings[0].message == (
        "6 of 303 rows were dropped for missing values in 'ca' (4), 'thal' (2)."
    )
