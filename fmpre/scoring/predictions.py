"""The scores of a batch of rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fmpre.arrays import Floats, Integers
from fmpre.records import Notice


@dataclass(frozen=True, eq=False)
class Predictions:
    """Arrays with one row for each row of the data, in order."""

    expected_count: Floats
    """Σ π μ. It never uses the row's own count."""
    membership: Floats
    """π, from the concomitants."""
    component_means: Floats
    """μ."""
    posterior: Floats | None
    """τ. None without the response column, and NaN in a row whose count is missing."""
    component: Integers
    """The index of the largest posterior if there is one, else of the largest membership."""
    interval: Integers | None
    """The low and high ends of the equal-tailed prediction interval, if `level` was given."""
    probabilities: Floats | None
    """P(Y = 0) … P(Y = max_count), if `max_count` was given."""
    warnings: tuple[Notice, ...]

    def __len__(self) -> int:
        return len(self.expected_count)

    def __getitem__(self, rows: slice) -> "Predictions":
        """The scores of a run of rows."""
        if not isinstance(rows, slice):
            raise TypeError("Predictions take a slice. For single rows, use to_rows().")
        arrays: dict[str, Any] = {
            name: x[rows] for name, x in vars(self).items() if isinstance(x, np.ndarray)
        }
        return replace(self, **arrays)

    def to_rows(self) -> list[dict[str, Any]]:
        """One dict per row, as `/predict` answers."""
        absent = [None] * len(self)
        posterior: list[Any] = absent
        if self.posterior is not None:
            posterior = self.posterior.tolist()
            for row in np.flatnonzero(np.isnan(self.posterior[:, 0])):
                posterior[row] = None
        return [
            {
                "expected_count": expected,
                "membership": membership,
                "component_means": means,
                "posterior": tau,
                "component": component,
                "interval": interval,
                "probabilities": probabilities,
            }
            for expected, membership, means, tau, component, interval, probabilities in zip(
                self.expected_count.tolist(),
                self.membership.tolist(),
                self.component_means.tolist(),
                posterior,
                self.component.tolist(),
                absent if self.interval is None else self.interval.tolist(),
                absent if self.probabilities is None else self.probabilities.tolist(),
                strict=True,
            )
        ]
