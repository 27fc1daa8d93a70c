import re
from dataclasses import replace
from html import escape

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mne_ae_denoise import add_to_report
from mne_ae_denoise._utils.findings import Finding
from mne_ae_denoise.report import Review, cautions

PARTS = [
    "Verdict",
    "Audit",
    "Summary",
    "Overlay",
    "Spectra",
    "What was removed",
    "Evoked responses",
]


@pytest.fixture
def with_events(raw):
    raw.set_annotations(mne.Annotations(np.arange(1, 11), 0, ["<b>$^$"] * 10))
    return raw.apply_function(lambda x: x + 1e-4 * np.sin(2 * np.pi * raw.times))


@pytest.fixture
def unrendered(monkeypatch):
    """For tests of the text: figures are made, but not turned into pixels."""
    monkeypatch.setattr(plt.Figure, "savefig", lambda *args, **options: None)


def test_adds_a_section_and_changes_nothing(with_events, make_ae):
    raw = with_events.rename_channels({"O2": "<i>$_$"})
    raw.info["bads"] = ["<i>$_$"]
    data, ae, report = raw.get_data(), make_ae("bandpass").fit(raw), mne.Report()
    add_to_report(report, ae, raw, title="<u>run")
    (html,) = report.html
    assert all(part in html for part in PARTS)
    assert html.count("<img") == 7 and "&lt;i&gt;$_$" in html
    assert not any(tag in html for tag in ("<b>", "<i>", "<u>"))
    assert_array_equal(raw.get_data(), data)
    assert ae.removal_log_ is None and not plt.get_fignums()


def test_epochs_without_positions(with_events, make_ae, unrendered):
    with_events.set_montage(None).rename_channels(lambda name: f"x{name}")
    epochs, report = mne.Epochs(with_events, baseline=None), mne.Report()
    add_to_report(report, make_ae("bandpass").fit(epochs), epochs)
    assert "not measured: no electrodes are known to lie near F7" in report.html[0]
    assert not epochs.preload


def test_figures_of_a_known_change(with_events, make_ae):
    log = make_ae("bandpass").fit(with_events).get_removal_log(with_events)
    halved = with_events.copy().apply_function(lambda x: x / 2)
    figures = Review(with_events, halved, log).figures
    assert figures["alpha_kept"] == pytest.approx(0.25)
    assert figures["amplitude_kept"] == pytest.approx(0.5)
    assert figures["snr_gain_db"] == pytest.approx(0, abs=1e-9)
    assert (figures["n_trials"], figures["duration"]) == (10, 12)
    assert cautions(figures) == [
        "evoked response left at 50%",
        "8–13 Hz power left at 25%",
    ]
    assert cautions(Review(with_events, with_events, log).figures) == []


def test_which_events_are_used(raw, make_ae):
    log = make_ae("bandpass").fit(raw).get_removal_log(raw)

    def n_trials(conditions=None):
        return Review(raw, raw, log, conditions).figures.get("n_trials")

    assert n_trials() is None
    triggers = np.zeros((1, raw.n_times))
    triggers[0, 128:897:128] = 3
    stim = mne.io.RawArray(triggers, mne.create_info(["STI"], 128.0, "stim"))
    raw.add_channels([stim], force_update_info=True)
    assert n_trials() == 7
    names = ["often"] * 6 + ["rare"] * 3 + ["BAD_move"]
    raw.set_annotations(mne.Annotations([*range(1, 10), 1.2], 0.1, names))
    assert (n_trials(), n_trials(["rare"]), n_trials(["never"])) == (5, 3, None)


def test_wrong_arguments(raw, make_ae):
    with pytest.raises(TypeError, match="ae must be an AEDenoise"):
        add_to_report(mne.Report(), raw, make_ae())
    with pytest.raises(RuntimeError, match="not fitted"):
        add_to_report(mne.Report(), make_ae(), raw)


def test_it_opens_with_a_verdict_and_every_gap_has_its_reason(raw, make_ae, unrendered):
    report = mne.Report()
    add_to_report(report, make_ae("bandpass").fit(raw), raw, strength=0.9)
    (html,) = report.html
    order = [
        html.index(x) for x in ("a look", "Caution: Brain signal is lost", "Delta kept")
    ]
    assert order == sorted(order)
    assert "<td>n/a" not in html and "not measured: No event occurs 5 times" in html
    assert "Steady muscle left" in html and "no figure for vertical eye" in html
    assert re.search(
        r"strength 0.9.*in 8 EEG channels at 128 Hz.*kept \d+% \(delta\)", html
    )


def test_the_measurement_error_is_mne_s(with_events, make_ae):
    log = make_ae("bandpass").fit(with_events).get_removal_log(with_events)
    halved = with_events.copy().apply_function(lambda x: x / 2)
    figures = Review(with_events, halved, log, picks=["Cz"], window=(0.25, 0.5)).figures
    scores = mne.Epochs(with_events, picks="Cz", tmax=0.8, preload=True).crop(0.25, 0.5)
    scores = scores.get_data(units="uV").mean(-1)
    assert figures["sme_before_uv"] == pytest.approx(scores.std(ddof=1) / np.sqrt(10))
    assert figures["sme_after_uv"] == pytest.approx(figures["sme_before_uv"] / 2)
    for options, message in [
        ({"picks": ["Oz"]}, "picks must name cleaned channels"),
        ({"window": (300, 500)}, "within the trials, -0.2"),
    ]:
        with pytest.raises(ValueError, match=message):
            assert Review(with_events, halved, log, **options).figures


def test_it_says_all_that_happened_and_nothing_else(raw, make_ae, unrendered):
    raw.info["bads"] = ["T7", "T8"]
    log = make_ae("bandpass").fit(raw).get_removal_log(raw)
    damaged = log.damaged.copy()
    damaged[:18] = True
    removed = np.concatenate([log.removed, 0 * log.removed])
    log = replace(log, classes=["other", "heart"], removed=removed, damaged=damaged)
    after = raw.copy()
    after.info["bads"] = ["T8"]
    said = ["Something <odd>.", Finding("BrainVision cannot hold projectors.", "files")]
    review = Review(raw, after, log, warnings=said, bads={"T7": "flat"}, steps=["So."])
    untrusted, bads, *rest = review.cautions
    assert untrusted.startswith("75% of the recording is too damaged")
    assert bads.startswith("2 of 8 EEG channels are bad: T7 (flat), T8.")
    assert said[0] in rest and said[1] not in rest
    parts = review.parts({})
    assert all(escape(text) in parts["Verdict"] for text in said)
    methods = parts["For a methods section"]
    assert "Artifacts (other) were" in methods and "cardiac" not in methods
    assert "So. Bad channels were interpolated: T7." in methods
