"""Every setting of ``unet`` that can be changed without training a network again."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class EyeTuning:
    n_guesses: int = 3
    n_refinements: int = 3
    min_events: int = 3
    min_probability: float = 0.8
    min_dipole_fit: float = 0.6
    min_second_electrode: float = 0.25
    max_distortion: float = 0.6
    max_loudness: float = 2.5
    prior_weight: float = 1.0
    regularization: float = 0.01
    drift_weight: float = 0.1
    drift_in_search: float = 3.0
    tail_seconds: float = 2.5
    min_tail_size: float = 0.15
    min_tail_likeness: float = 0.5
    drift_seconds: float = 8.0
    event_band: tuple[float, float] = (0.025, 0.1)
    drift_band: tuple[float, float] = (0.1, 0.8)


EYES = EyeTuning()


@dataclass(frozen=True)
class BudgetTuning:
    blink_cautions: tuple[float, ...] = (0.0, -1.5, -4.0)
    saccade_cautions: tuple[float, ...] = (-2.5, -4.0, -6.0)
    cautions: tuple[tuple[float, ...], ...] = (
        (0.8, 0.85, 0.8, 0.7, 0.65),
        (0.6, 0.7, 0.6, 0.45, 0.35),
    )
    without_budget: tuple[float, ...] = (0.2, 0.2, 0.2, 0.0, 0.0)
    gates: tuple[float, ...] = (1.25, 1.5, 1.75, 2.0)
    min_extra_removed: float = 0.005
    min_gate_effect: float = 0.3
    tolerance: float = 1.1
    probe_size: float = 0.15
    probe_seconds: float = 48.0
    piece_seconds: float = 6.0


@dataclass(frozen=True)
class ChangeTuning:
    min_seconds: float = 15.0
    min_seconds_for_reference: float = 5.0
    max_drift_ratio: float = 2.0
    min_channel_share: float = 0.75
    max_sub_cap: int = 22


BUDGET, CHANGES = BudgetTuning(), ChangeTuning()
