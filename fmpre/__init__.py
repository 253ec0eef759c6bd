"""Finite mixtures of Poisson regressions with experts."""
