"""Signals that an audit plants, and how much of them comes through.

If a cleaning removes ``r(x)`` from the data ``x``, then of a planted signal ``s``::

    kept = 1 - <r(x + s) - r(x), s> / <s, s>

The signal is either steady activity in every band, or a response in each trial.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, groupby

import mne
import numpy as np
from scipy import fft, ndimage

from .._data.events import FEWEST_TRIALS
from .._data.recording import Recording, Span
from .._signal.damage import AS_IT_IS, bridge, survey
from .._signal.fields import draw_fields, field_covariance, layout_from_covariance
from .._signal.spectra import BANDS, in_band
from .._signal.windows import rise, spread, stack_windows
from .._utils.electrodes import direction_of
from .._utils.findings import Finding
from .._utils.types import Array, Data, check_type
from ..metrics._statistics import ratio
from ..metrics._trials import find_rows
from ..simulation._scene import Scene, spiral
from ._cleaning import Cleaning
from ._eyes import WHOLE_CAP, channels_by_the_eyes
from ._pair import Events, Pair, Trials, calm, choose_spans

Band = tuple[float, float]
#: By channel: a planted signal times what was taken of it, and times itself.
Products = tuple[Array, Array]

_PROBED_SECONDS = 100.0
_N_FIELDS = 96
_DIPOLE_DEPTHS = 0.25, 0.55  # in head radii, from the middle
_SIZE = 0.15  # of the EEG's calm amplitude in each band: as small as an ERP
_MAX_STANDARD_ERROR = 0.05  # of a share kept, unless 4 times that is lost
_ERRATIC = "small changes of these data change the cleaning too much"
_STOP_POWER = 0.003  # of beta's, in a stop band
_STOP_OVER_CUTOFF = 1.2  # where the stop band starts
_BATCH_VALUES = 2**20  # the most in a batch of short pieces
_FADE = 0.05  # of a planted response, at each end
_BASELINE = 0.5  # s of a Raw before it
_CONTEXT = 12.0  # s of a Raw that are cleaned with it


class Sample:
    """Pieces of a recording in batches ``(n, n_rows, n_times)``, and what they lose."""

    def __init__(self, cleaning: Cleaning, spans: Sequence[Span]) -> None:
        self.cleaning, recording, rows = cleaning, cleaning.recording, cleaning.rows
        pieces, sfreq = recording.read_spans(spans, rows), recording.sfreq
        # A probe would turn a flat or saturated stretch into one that looks sound.
        sizes = survey(stack_windows(pieces, round(sfreq))).amplitude
        sizes[np.array(recording.info.get_channel_types())[rows] == "ecg"] = AS_IT_IS
        self.batches = []
        for size, alike in groupby(pieces, np.size):
            own = list(alike)
            n = max(1, _BATCH_VALUES // size) if own[0].shape[-1] < 10 * sfreq else 1
            self.batches += [
                bridge(np.array(own[i : i + n]), sizes, sfreq).data
                for i in range(0, len(own), n)
            ]
        self.eeg = [x[:, : cleaning.n_eeg] for x in self.batches]

    def taken(self, probe: list[Array], by: Cleaning | None = None) -> list[Array]:
        """Return what a probe loses, if it is cleaned as the sample is, or ``by``."""

        def remove(cleaning: Cleaning, batch: Array, added: Array | float) -> Array:
            batch = batch.copy()
            batch[:, : cleaning.n_eeg] += added
            return cleaning.remove(batch)

        n, own = len(probe), self.cleaning
        with own.parallel() as each:
            cleanings = n * [own] + n * [by or own]
            done = list(each(remove, cleanings, 2 * self.batches, n * [0.0] + probe))
        return [a - b for a, b in zip(done[n:], done[:n], strict=True)]


def pass_band(pair: Pair, l_freq: float | None, h_freq: float | None) -> Band:
    """Return the frequencies that the data hold, and that a later filter keeps."""
    info, (freqs, before, _) = pair.before.info, pair.spectra()
    high = min(info["lowpass"], 0.45 * pair.sfreq, h_freq or np.inf)
    # A low-pass filter that the header does not state shows as a stop band.
    density = np.median(calm(before), 0)
    if (beta := in_band(freqs, (13, 25))).any():
        stop = freqs[density >= _STOP_POWER * np.median(density[beta])].max()
        high = round(stop / _STOP_OVER_CUTOFF) if stop < high else high
    return max(info["highpass"], l_freq or 0.0), high


def usable_bands(held: Band) -> tuple[dict[str, Band], str]:
    """Return the bands' parts within ``held``, if 2 Hz wide, and why others lack."""
    parts = {k: (max(a, held[0]), min(b, held[1])) for k, (a, b) in BANDS.items()}
    reason = f"the data hold only {held[0]:g} to {held[1]:g} Hz"
    if not (bands := {k: own for k, own in parts.items() if own[1] - own[0] >= 2}):
        raise ValueError(f"An audit needs a band from delta to gamma, but {reason}.")
    return bands, reason


def band_losses(
    cleaning: Cleaning,
    pair: Pair,
    bands: Mapping[str, Band],
    fields: Array,
    rng: np.random.Generator,
) -> tuple[dict[str, Products | str], float, float]:
    """Plant small brain-like activity in every band.

    Return each band's products or why they mean nothing, the distortion, and the
    seconds of data that were used.
    """
    spans = choose_spans(cleaning.recording, cleaning.rows, _PROBED_SECONDS)
    sample, (known, density, _) = Sample(cleaning, spans), pair.spectra()
    ends = np.cumsum([x[:, 0].size for x in sample.eeg])
    n_fft = fft.next_fast_len(ends[-1], real=True)
    freqs = fft.rfftfreq(n_fft, 1 / pair.sfreq)
    shape = np.interp(freqs, known[1:], np.median(calm(density), 0)[1:])
    shape *= np.any([in_band(freqs, band, pair.lines) for band in bands.values()], 0)
    # Fewer sources give the same covariance over channels.
    vectors, sizes, _ = np.linalg.svd(fields, full_matrices=False)
    fields = vectors * sizes * _SIZE / np.sqrt(np.sum(sizes**2) / len(fields))
    noise = fft.rfft(rng.standard_normal((len(sizes), n_fft), "f4"))
    waves = fields @ fft.irfft(noise * np.sqrt(shape * pair.sfreq / 2), n_fft)
    probe = [
        piece.reshape(len(waves), len(x), -1).swapaxes(0, 1)
        for piece, x in zip(np.split(waves, ends, axis=1), sample.eeg, strict=False)
    ]
    a, b = (fft.rfft(_join(x), n_fft) for x in (probe, sample.taken(probe)))
    found: dict[str, Products | str] = {}
    for name, band in bands.items():
        bins = in_band(freqs, band)
        lost, whole = (a[:, bins].conj() * b[:, bins]).real, np.abs(a[:, bins]) ** 2
        # The frequencies are independent, so their scatter gives the standard error.
        scatter = lost.sum(0) - whole.sum(0) * ratio(lost.sum(), whole.sum())
        limit = max(_MAX_STANDARD_ERROR * whole.sum(), lost.sum() / 4)
        erratic = np.linalg.norm(scatter) > limit
        found[name] = _ERRATIC if erratic else (lost.sum(1), whole.sum(1))
    slow = in_band(freqs, (min(low for low, _ in bands.values()), BANDS["theta"][1]))
    return found, _distortion(a[:, slow], b[:, slow]), ends[-1] / pair.sfreq


def _distortion(probe: Array, taken: Array) -> float:
    """Return the size of what an average loses or gains anywhere, over its own.

    With ``taken = M probe + noise``, that is ``|M C| / |C|`` for the probe's covariance
    ``C``. The noise, which averages out, cancels between odd and even frequencies.
    """
    lost, whole = (
        np.sum(
            np.prod([(x[:, i::2] @ probe[:, i::2].conj().T).real for i in (0, 1)], 0)
        )
        for x in (taken, probe)
    )
    return float(np.sqrt(ratio(max(lost, 0), whole)))


def judge_erratic(losses: Mapping[str, Products | str]) -> Iterator[Finding]:
    """Judge a cleaning that changes too much with its input to be measured."""
    if bands := [key for key, own in losses.items() if own is _ERRATIC]:
        what = f"What is kept of {', '.join(bands)} could not be measured: {_ERRATIC}."
        remedy = "Mark the stretches with very large artifacts as BAD, and fit again."
        yield Finding(what, "erratic", remedy)


def response_losses(
    cleaning: Cleaning, signal: mne.Evoked, events: Events | str
) -> dict[str, Products | str]:
    """Plant the user's response all over the recording, and then at the events."""
    check_type("signal", signal, mne.Evoked, "an mne.Evoked")
    remedy = "Add them with signal.interpolate_to, or mark them bad in the data."
    rows = find_rows(signal, cleaning.ch_names, "signal lacks the channels", remedy)
    evoked = signal.copy().pick(rows)
    if not np.isfinite(evoked.data).all() or not evoked.data.any():
        raise ValueError("signal must be finite, and not zero throughout.")
    recording = cleaning.recording
    evoked.resample(recording.sfreq, verbose="error")
    times, wave = evoked.times, _faded(_allowed(cleaning, evoked.data))
    if recording.is_epochs:
        times = recording.inst.times
        wave = np.array([np.interp(times, evoked.times, x, 0, 0) for x in wave])
    n, gap = len(times), round(_BASELINE * recording.sfreq) * recording.is_raw
    trials = [
        Span(item, at, at + n)
        for item, start, stop in recording.spans(True, cleaning.rows)
        for at in range(start + gap, stop - n + 1, n + gap)
    ]
    if not trials or not wave.any():
        raise ValueError(
            "signal lies outside the epochs' times, or is longer than the data."
        )
    return {
        "signal": _response_loss(cleaning, trials, wave),
        "signal_at_events": _loss_at_events(cleaning, events, times, wave),
    }


def _loss_at_events(
    cleaning: Cleaning, events: Events | str, times: Array, wave: Array
) -> Products | str:
    """Fit with the response at the events; return the condition that loses most."""
    inst = cleaning.recording.inst
    if isinstance(events, str) and cleaning.recording.is_epochs:
        events = Events(inst.events, inst.event_id, np.ones(len(inst.events), bool))
    groups = [] if isinstance(events, str) else events.spans(inst, times).values()
    if not (enough := [own for own in groups if len(own) >= FEWEST_TRIALS]):
        return "the data hold too few events"
    planted = _with_response(cleaning, [span for own in groups for span in own], wave)
    # Both models are new, so that the response is all that they differ by.
    try:
        old, new = cleaning.refit(inst), cleaning.refit(planted)
    except ValueError as error:  # too little data for this kind
        return f"the model could not be fitted again: {str(error).rstrip('.')}"
    found = [_response_loss(old, own, wave, new) for own in enough]
    return max(found, key=lambda products: products[0].sum() / products[1].sum())


def erps_kept(
    cleaning: Cleaning, events: Events, trials: Trials, pair: Pair, fields: Array
) -> dict[str, float]:
    """Plant each condition's average in some of its trials; return the shares kept.

    A fixed matrix takes nothing from an average that it has cleaned already. So on a
    whole cap, the average is made anew from the dipoles that explain it away from the
    eyes. That gives it back the part that looks like the eyes.
    """
    far = ~np.isin(cleaning.ch_names, channels_by_the_eyes(pair.positions))
    centred = fields[far] - fields[far].mean(0)  # whatever the reference
    gram = centred @ centred.T
    gram += 0.01 * gram.diagonal().mean() * np.eye(len(gram))
    spans, kept = events.spans(cleaning.recording.inst, trials.times), {}
    for name, own in trials.groups.items():
        wave = trials.after[own].mean(0)[[*map(pair.ch_names.index, cleaning.ch_names)]]
        if far.sum() >= WHOLE_CAP:
            wave = fields @ centred.T @ np.linalg.solve(gram, wave[far])
        wave, seconds = _faded(_allowed(cleaning, wave)), _PROBED_SECONDS / len(spans)
        lost, whole = _response_loss(cleaning, spans[name], wave, None, seconds)
        kept[name] = float(1 - ratio(lost.sum(), whole.sum()))
    return kept


def _response_loss(
    cleaning: Cleaning,
    trials: list[Span],
    wave: Array,
    by: Cleaning | None = None,
    seconds: float = _PROBED_SECONDS,
) -> Products:
    """Plant a response in the trials of about ``seconds`` of the recording.

    Short pieces would be cleaned otherwise than the whole, so each keeps its context.
    """
    recording, n = cleaning.recording, wave.shape[-1]
    size, gap = (round(t * recording.sfreq) for t in (_CONTEXT, _BASELINE))
    good, pieces = recording.spans(True, cleaning.rows), dict[Span, list[int]]()
    for item, start, stop in sorted(trials):
        last = next(reversed(pieces), None)
        if not (last and last.item == item and stop <= last.stop):
            around = (x for x in good if x.item == item and x.start <= start < x.stop)
            _, first, end = next(around, (item, start, stop))
            first = max(first, start - size // 5)
            last = Span(item, first, max(stop, min(end, first + size + n)))
        pieces.setdefault(last, []).append(start - last.start)
    most = seconds * recording.sfreq / np.mean([piece.size for piece in pieces])
    chosen = [list(pieces)[i] for i in spread(len(pieces), max(2, round(most)))]
    sample = Sample(cleaning, chosen)
    probe = [np.zeros_like(x) for x in sample.eeg]
    for piece, x in zip(chosen, chain(*probe), strict=True):
        for at in pieces[piece]:
            x[:, at : at + n] += wave
    # As in an ERP, an offset that the baseline shares is no loss.
    planted, taken = (
        sum(
            x[:, at : at + n]
            - (x[:, max(at - gap, 0) : at].mean(1)[:, None] if at else 0)
            for piece, x in zip(chosen, chain(*own), strict=True)
            for at in pieces[piece]
        )
        for own in (probe, sample.taken(probe, by))
    )
    return np.sum(planted * taken, -1), np.sum(planted**2, -1)


def _with_response(cleaning: Cleaning, trials: Sequence[Span], wave: Array) -> Data:
    """Return a copy of the recording with a response added in each trial."""
    copy = Recording(cleaning.recording.inst.copy().load_data())
    rows = cleaning.rows[: cleaning.n_eeg]
    for span in trials:
        x = copy.read_span(span, rows)
        # The response would turn a flat or saturated stretch into one that looks sound.
        still = ndimage.maximum_filter1d(x, 3) == ndimage.minimum_filter1d(x, 3)
        x = np.where(ndimage.maximum_filter1d(still, 3), x, x + wave)
        copy.write(slice(span.item, span.item + 1), rows, span.start, x[None])
    return copy.inst


def _faded(wave: Array) -> Array:
    fade = rise(round(_FADE * wave.shape[-1]))
    return wave * np.r_[fade, np.ones(wave.shape[-1] - 2 * len(fade)), fade[::-1]]


def _join(batches: Sequence[Array]) -> Array:
    """Lay batches end to end, as ``(n_channels, n_times)``."""
    return np.hstack([x for batch in batches for x in batch])


def _allowed(cleaning: Cleaning, fields: Array) -> Array:
    """Give ``(n_channels, n)`` the data's reference and projections."""
    return fields - cleaning.constraints @ (cleaning.constraints.T @ fields)


def brain_fields(cleaning: Cleaning, pair: Pair, rng: np.random.Generator) -> Array:
    """Return ``(n_channels, n_fields)``: of dipoles, if the electrodes have places."""
    names, positions = cleaning.ch_names, pair.positions
    # Steps over some 40 ms are mostly theta and alpha; no loud one may decide.
    lag = max(1, round(pair.sfreq / 25))
    steps = np.hstack([np.diff(x[:, ::lag]) for x in pair.stretches[0]])
    steps = steps[[*map(pair.ch_names.index, names)]]
    steps /= np.linalg.norm(steps, axis=0) + np.finfo(float).tiny
    layout = layout_from_covariance(steps @ steps.T)
    placed = np.flatnonzero([name in positions for name in names])
    if 2 * len(placed) <= len(names):
        fields = draw_fields(field_covariance(layout), _N_FIELDS, rng).T
        return _allowed(cleaning, fields)
    # An electrode without a place takes that of the one whose signal is most alike.
    distances = np.linalg.norm(layout[:, None] - layout[placed], axis=-1)
    toward = [
        direction_of(positions.get(name, positions[names[nearest]]))
        for name, nearest in zip(names, placed[distances.argmin(1)], strict=True)
    ]
    where = spiral(_N_FIELDS) * rng.uniform(*_DIPOLE_DEPTHS, (_N_FIELDS, 1))
    head = Scene(np.array(toward), pair.sfreq, 0, 0)
    return _allowed(cleaning, head.dipoles(where, rng.standard_normal(where.shape)))
