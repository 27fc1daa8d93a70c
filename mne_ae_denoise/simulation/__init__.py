"""Simulated EEG with known artifacts, together with its clean truth."""

from ._simulate import simulate_epochs, simulate_raw

__all__ = ["simulate_epochs", "simulate_raw"]
