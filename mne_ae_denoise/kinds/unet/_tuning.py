"""The settings of ``unet`` that can be changed without training a network again.

What the networks were trained with, such as bands and features, stays beside them.
Released weights must keep their results, so a change here belongs to a new version.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class EyeTuning:
    """Stage 2. A band is the standard deviations of two Gaussians, in seconds."""

    #: First guesses at each pattern, and how often each is refined.
    n_guesses: int = 3
    n_refinements: int = 2
    #: In which blinks give their pattern (5 to 10 Hz: faster than a P3 under them), in
    #: which other events do (1.5 to 6 Hz), and electrodes drift (below 1.3 Hz).
    blink_band: tuple[float, float] = (0.0125, 0.025)
    event_band: tuple[float, float] = (0.025, 0.1)
    drift_band: tuple[float, float] = (0.1, 0.8)
    #: A source is ocular if it shows this many clear blinks or saccades (fewer saccades
    #: do beside blinks, which prove that the eyes are there),
    min_events: tuple[float, float] = (1.5, 3.5)
    min_saccades_beside_blinks: float = 2.25
    #: where an event counts from 0 at this probability up to 1 for a certain one,
    min_probability: float = 0.6
    #: and in full from this size over the background, for a blink and for a saccade,
    min_event_sizes: tuple[float, float] = (5.0, 2.5)
    #: (a saccade also from 0 to 1 as its pattern has these shares of the cap's power),
    pattern_shares: tuple[float, float] = (0.05, 0.2)
    #: if a second electrode has this share of its peak, which a pop's does not,
    min_second_electrode: float = 0.25
    #: if the eyes' dipoles explain this share of its pattern, where names give places,
    min_dipole_fit: float = 0.6
    #: and if removing it at all times would distort smooth fields by no more than this.
    #: If more, as on a headband, the network of stage 4 does better.
    max_distortion: float = 0.5
    #: Times the typical power, above which a moment counts no more in a covariance.
    max_loudness: float = 2.5
    #: What the filters keep out besides the background, in units of its power: smooth
    #: fields, and noise. More noise takes more brain signal, and leaves less eye.
    prior_weight: float = 0.7
    regularization: float = 0.003
    #: How much of each electrode's own drift counts as noise, and how many times more
    #: in the search, which drifting electrodes would otherwise attract.
    drift_weight: float = 0.05
    drift_in_search: float = 6.0
    #: Seconds. What a Gaussian this wide passes (below 0.02 Hz) is left in the data.
    drift_seconds: float = 8.0
    #: A blink's tail lasts up to this many seconds. It is removed if, after the time
    #: that a response could last, it still has this share of the blink's size.
    tail_seconds: float = 2.5
    response_seconds: float = 0.4
    min_tail_size: float = 0.06
    #: It is learnt only from this many times the energy of the largest blink.
    min_blinks_for_tail: float = 4.0
    #: Two searches found the same eyes if the blinks' patterns have this cosine, which
    #: two people's seldom reach, and the backgrounds' power is within this factor.
    same_pattern: float = 0.99
    same_power: float = 2.5
    #: apply learns the eyes anew if more than this share of their events is left, and
    #: the data's own eyes leave less than this much of that.
    relearn_from: float = 0.08
    relearn_gain: float = 0.8
    #: A source that the fit lacks needs this score for that, and for a warning.
    relearn_score: float = 1.5


@dataclass(frozen=True)
class FilterTuning:
    """Stages 1 and 3, and how they follow a recording that changes."""

    #: Times more power with the drift at 0.1 to 0.4 Hz than without. Beyond this it is
    #: set aside too, since it could only be removed with the slow part of every ERP.
    max_drift_ratio: float = 2.0
    #: Channels in a part of a cap of over 32; smaller parts are faster.
    max_sub_cap: int = 16
    #: Seconds of data in which a block can get a fit of its own, and the fewer that do
    #: under another reference, where the old fit is of no use.
    min_seconds: float = 15.0
    min_seconds_for_reference: float = 5.0
    #: A block has a new source if some direction has this many times the sample's
    #: power, without this share of its loudest frames. One that was sampled has 3.
    new_source: float = 8.0
    ignored_frames: float = 0.03
    #: It has lost one if some direction has less than this of the sample's power.
    lost_source: float = 0.05
    #: With less than this share of the fitted channels and no new fit, it warns.
    min_channel_share: float = 0.75


@dataclass(frozen=True)
class NetworkTuning:
    """Stage 4: what is done with the network's estimate."""

    #: Times a channel's quiet amplitude: what passes a shut gate, below and
    #: above 13 Hz.
    large_slow: float = 12.0
    large_fast: float = 3.0
    #: Frames. A gate that moved faster would be moved by brain signal, and take some.
    gate_frames: int = 9
    #: An artifact that is large on one channel opens the others' gates with this share
    #: of its power, or it would be left wherever it is small.
    shared_power: float = 0.05
    #: An estimate with this share of its power on one electrode behind the forehead is
    #: not the eyes'. It takes this many channels to tell.
    single_electrode: float = 0.6
    min_channels_for_single: int = 6
    #: The most that cleaning may multiply a channel's power by, over about a second.
    max_power_gain: float = 1.5
    #: Times the usual power above 64 Hz that makes a burst; high gamma stays below.
    burst_power: float = 3.0
    #: Of a channel's quiet power: with less above 56 Hz, the data are low-passed, and
    #: nothing is done there.
    min_fast_power: float = 1e-4


@dataclass(frozen=True)
class BudgetTuning:
    """Stage 5. Each list of cautions goes from the most cautious to the boldest."""

    #: Of the eye sources; see ``eye_gains``. Blinks and saccades go at the first too.
    blink_cautions: tuple[float, ...] = (0.0, -1.5, -3.0, -5.0, -8.0)
    saccade_cautions: tuple[float, ...] = (-2.5, -3.5, -4.5, -6.0, -8.0)
    #: Of the network, by band, after the full caution of 1. Less would take large brain
    #: events, which no small probe is like.
    cautions: tuple[tuple[float, ...], ...] = (
        (0.8, 0.85, 0.8, 0.8, 0.75),
        (0.6, 0.7, 0.6, 0.5, 0.45),
    )
    #: With ``max_loss=None``. Less than this leaves a larger error, not a smaller one.
    without_budget: tuple[float, ...] = (0.2, 0.2, 0.2, 0.0, 0.0)
    #: A bolder caution has to remove this much more of a band's power.
    min_extra_removed: float = 0.005
    #: Below 13 Hz it is taken whatever the loss, if the network calls this share of the
    #: power eye, and then this many times more. Else one channel keeps half of a blink.
    min_eye_share: float = 0.05
    min_eye_gain: float = 1.6
    #: Cautions past 1, at which ever larger artifacts other than the eyes stay. Each
    #: has to meet the budget, or to spare this share of the loss.
    gates: tuple[float, ...] = (1.2, 1.4, 1.6, 1.8, 2.0)
    min_gate_effect: float = 0.3
    #: Times the budget: a loss under this is within the probes' own scatter.
    tolerance: float = 1.1
    #: Of the EEG's amplitude: as small as an ERP, and so as linear.
    probe_size: float = 0.15
    #: Seconds of the sample that are probed, and of each piece of them.
    probe_seconds: float = 48.0
    piece_seconds: float = 6.0


EYES, FILTERS = EyeTuning(), FilterTuning()
NETWORK, BUDGET = NetworkTuning(), BudgetTuning()
