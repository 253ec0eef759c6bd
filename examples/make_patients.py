"""Writes simulated_patients.csv. The patients are made up, and describe no real person."""

import csv
from pathlib import Path

import numpy as np

ROWS = 400

rng = np.random.default_rng(2027)
age = rng.integers(40, 90, ROWS)
conditions = rng.poisson(np.exp(0.3 + 0.02 * (age - 65)))
smoker = rng.random(ROWS) < 0.3
years = rng.choice([0.5, 1.0, 1.0, 2.0], ROWS)
is_frequent = rng.logistic(size=ROWS) < -1.6 + 0.8 * conditions
log_rate = np.where(
    is_frequent, 2.1 + 0.005 * (age - 65) + 0.15 * smoker, 0.4 + 0.02 * (age - 65) + 0.4 * smoker
)
visits = rng.poisson(years * np.exp(log_rate))

with Path(__file__).with_name("simulated_patients.csv").open("w", newline="") as file:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["patient", "age", "smoker", "conditions", "years", "visits"])
    names = (f"simulated-{index:03}" for index in range(ROWS))
    writer.writerows(
        zip(names, age, np.where(smoker, "yes", "no"), conditions, years, visits, strict=True)
    )
