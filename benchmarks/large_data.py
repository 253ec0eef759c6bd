"""A Liu-type fit of 100,000 and 1,000,000 rows beside one statsmodels Poisson GLM, on one core.

python -m benchmarks.large_data
"""

import multiprocessing
import statistics
import time

import numpy as np

from benchmarks.common import Targets, peak_megabytes, pin_to_one_core, print_header, print_row
from benchmarks.simulated_sets import mixture

SEEDS = range(3)


def measure(tool, n_rows, seed):
    """Runs in a process of its own, so that its peak memory, data included, is its own."""
    data, spec = mixture(seed, n_rows, covariates=10, concomitants=3, components=3)
    if tool == "fmpre":
        from fmpre import fit

        started = time.perf_counter()
        assert fit(data, method="liu", **spec).converged
    else:
        import statsmodels.api as sm

        design = np.column_stack([np.ones(n_rows), *(data[name] for name in spec["covariates"])])
        started = time.perf_counter()
        assert sm.GLM(data["y"], design, family=sm.families.Poisson()).fit().converged
    return time.perf_counter() - started, peak_megabytes()


def main():
    pin_to_one_core()
    print_header("Rows", "Tool", "Mean seconds", "Peak MB")
    seconds, memory = {}, {}
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for n_rows in (100_000, 1_000_000):
            for tool in ("fmpre", "statsmodels"):
                runs = [pool.apply(measure, (tool, n_rows, seed)) for seed in SEEDS]
                key = tool, n_rows
                seconds[key] = statistics.mean(run[0] for run in runs)
                memory[key] = max(run[1] for run in runs)
                print_row(f"{n_rows:,}", tool, f"{seconds[key]:.2f}", f"{memory[key]:.0f}")
    small, large = ("fmpre", 100_000), ("fmpre", 1_000_000)
    ratio = seconds[large] / seconds["statsmodels", 1_000_000]
    targets = Targets()
    targets.check(f"{ratio:.2f}× the time of the GLM (at most 2×)", ratio <= 2)
    targets.check(f"peak memory {memory[large]:.0f} MB (under 1,000)", memory[large] < 1000)
    for name, figures in (("time", seconds), ("memory", memory)):
        growth = figures[large] / figures[small]
        targets.check(f"{name} grows {growth:.1f}× (at most 12×)", growth <= 12)
    targets.exit()


if __name__ == "__main__":
    main()
