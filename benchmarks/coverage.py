"""How often the 95% Wald and bootstrap intervals hold the true coefficient.

python -m benchmarks.coverage [DATA_SETS]
"""

import multiprocessing
import sys

import numpy as np

import fmpre
from benchmarks.common import print_header, print_row

BETA = np.array([[0.2, 0.5, -0.3], [1.8, 0.3, 0.2]])
ALPHA = np.array([0.2, 1.0, -0.5])
CORRELATION = 0.7
REPLICATES = 200


def simulate(n_rows, seed):
    rng = np.random.default_rng([n_rows, seed])
    x = rng.multivariate_normal([0, 0], [[1, CORRELATION], [CORRELATION, 1]], n_rows)
    design = np.column_stack([np.ones(n_rows), x])
    label = (rng.logistic(size=n_rows) < design @ ALPHA).astype(int)
    return {"a": x[:, 0], "b": x[:, 1], "y": rng.poisson(np.exp((design * BETA[label]).sum(1)))}


def covered(method, n_rows, seed):
    """Whether each kind of interval holds each coefficient. A missing interval does not."""
    model = fmpre.fit(
        simulate(n_rows, seed), response="y", covariates=["a", "b"], method=method,
        bootstrap=REPLICATES, seed=seed,
    )  # fmt: skip
    first, second = model.components
    wald, percentile = [], []
    for truths, estimates, errors, intervals in (
        (BETA[0], first.beta, first.beta_se, first.beta_bootstrap),
        (BETA[1], second.beta, second.beta_se, second.beta_bootstrap),
        (ALPHA, second.alpha, second.alpha_se, second.alpha_bootstrap),
    ):
        for truth, term in zip(truths, estimates, strict=True):
            wald.append(bool(errors) and abs(estimates[term] - truth) <= 1.96 * errors[term])
            percentile.append(
                bool(intervals) and intervals[term].low <= truth <= intervals[term].high
            )
    return [wald, percentile], model.bootstrap.failed


def main():
    sets = int(sys.argv[1]) if sys.argv[1:] else 200
    print_header("Method", "Rows", "Wald β", "Wald α", "Bootstrap β", "Bootstrap α", "Failed")
    with multiprocessing.get_context("spawn").Pool() as pool:
        for method in ("ml", "ridge", "liu"):
            for n_rows in (150, 600):
                results = pool.starmap(covered, [(method, n_rows, seed) for seed in range(sets)])
                shares = 100 * np.mean([flags for flags, _ in results], axis=0)
                parts = [part for kind in shares for part in (kind[:6], kind[6:])]
                failed = sum(count for _, count in results)
                print_row(
                    method, n_rows, *(f"{p.mean():.0f} ({p.min():.0f})" for p in parts), failed
                )


if __name__ == "__main__":
    main()
