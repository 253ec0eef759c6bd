"""The default ML search beside R's flexmix, on one core. Needs Debian's r-cran-flexmix.

python -m benchmarks.fit_speed
"""

import statistics
import subprocess
import time

import polars as pl

import fmpre
from benchmarks.common import (
    ROOT,
    Targets,
    pin_to_one_core,
    print_header,
    print_row,
    reference_cases,
)

SEEDS = 20


def run_flexmix(case):
    spec = case["spec"]
    gate = " + ".join(spec["concomitants"])
    arguments = [
        case["path"],
        f"{spec['response']} ~ {' + '.join(spec['covariates'])}",
        gate and f"~ {gate}",
        str(spec["components"]),
        spec.get("exposure", ""),
    ]
    script = ROOT / "benchmarks" / "peers" / "flexmix.R"
    output = subprocess.run(["Rscript", script, *arguments], capture_output=True, check=True).stdout
    return map(float, output.split())


def run_fmpre(case):
    """Like flexmix, from a data frame in memory. Checks and diagnostics are in the time."""
    frame = pl.read_csv(case["path"], infer_schema_length=None)
    fmpre.fit(frame, method="ml", seed=SEEDS, **case["spec"])
    for seed in range(SEEDS):
        started = time.process_time()
        model = fmpre.fit(frame, method="ml", seed=seed, **case["spec"])
        yield time.process_time() - started, model.log_likelihood, model.search.starts


def main():
    pin_to_one_core()
    print_header(
        "Case", "flexmix, s", "fmpre, s", "Ratio", "Starts",
        "flexmix log-likelihood", "Our worst", "Seeds at the best",
    )  # fmt: skip
    ratios, never_worse, fewest_hits = [], True, SEEDS
    for case in reference_cases():
        if case["spec"]["components"] == 1:
            continue
        their_seconds, their_value = run_flexmix(case)
        seconds, values, starts = zip(*run_fmpre(case), strict=True)
        hits = sum(value >= case["best_log_likelihood"] - 0.01 for value in values)
        ratios.append(their_seconds / statistics.mean(seconds))
        never_worse &= min(values) >= their_value - 1e-6
        fewest_hits = min(fewest_hits, hits)
        print_row(
            case["case"], f"{their_seconds:.2f}", f"{statistics.mean(seconds):.3f}",
            f"{ratios[-1]:.0f}×", f"{statistics.mean(starts):.0f}", f"{their_value:.3f}",
            f"{min(values):.3f}", f"{hits} of {SEEDS}",
        )  # fmt: skip
    targets = Targets()
    mean = statistics.geometric_mean(ratios)
    targets.check(f"geometric mean {mean:.0f}× (50× or more)", mean >= 50)
    targets.check(f"slowest case {min(ratios):.0f}× (15× or more)", min(ratios) >= 15)
    targets.check("never a worse likelihood", never_worse)
    targets.check(f"at least {fewest_hits} seeds at the best (19 or more)", fewest_hits >= 19)
    targets.exit()


if __name__ == "__main__":
    main()
