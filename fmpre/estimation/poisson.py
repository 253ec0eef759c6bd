"""The Poisson density and its derivatives. No other module knows the family."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fmpre.arrays import Floats

_STIRLING_FROM = 1e4
_CANCELLATION_FROM = 1e5


def log_density(counts: Floats, log_mean: Floats) -> Floats:
    """log Poi(count | exp(log_mean)), broadcast, and accurate for counts near 10¹⁰ too."""
    anchor = np.maximum(counts, 1.0)
    excess = log_mean - np.log(anchor)
    with np.errstate(over="ignore"):
        density: Floats = counts * excess - anchor * np.expm1(excess) + anchored_constant(counts)
    return density


def anchored_constant(counts: Floats) -> Floats:
    """The log density at a mean of max(count, 1).

    Measuring from there keeps the terms small: y·log μ, μ and log y! are each near 10¹¹ for a
    count of 10¹⁰, and their difference would keep only five decimals.
    """
    anchor = np.maximum(counts, 1.0)
    direct = counts * np.log(anchor) - anchor - special.gammaln(counts + 1)
    stirling = -0.5 * np.log(2 * np.pi * anchor) - 1 / (12 * anchor)
    return np.where(counts < _STIRLING_FROM, direct, stirling)


def cumulative(counts: Floats, mean: Floats) -> Floats:
    """P(Y ≤ count), broadcast."""
    probability: Floats = special.gammaincc(counts + 1, mean)
    return probability


def variance(mean: Floats) -> Floats:
    """The variance of a count, which is also the information in it about its log mean."""
    return mean


@dataclass(frozen=True)
class Kernel:
    """The density for fixed counts and offsets, arranged for repeated evaluation."""

    counts: Floats
    anchor: Floats
    shift: Floats
    has_large_counts: bool

    @classmethod
    def of(cls, counts: Floats, offset: Floats) -> "Kernel":
        anchor = np.maximum(counts, 1)
        return cls(counts, anchor, offset - np.log(anchor), bool(anchor.max() > _CANCELLATION_FROM))

    def evaluate(self, linear: Floats, ceiling: float) -> tuple[Floats, Floats]:
        """The log density less `anchored_constant`, and the mean. Overwrites `linear`.

        A log mean more than `ceiling` above the log count is cut there, where the density is 0
        in any case, so that a zero posterior times the mean stays zero.
        """
        linear += self.shift
        np.minimum(linear, ceiling, out=linear)
        mean = np.exp(linear)
        mean *= self.anchor
        overshoot = self.anchor * np.expm1(linear) if self.has_large_counts else mean - self.anchor
        linear *= self.counts
        linear -= overshoot
        return linear, mean

    def score(self, mean: Floats) -> Floats:
        """The derivative of the log density in the log mean."""
        return self.counts - mean
