"""The kind that is one matrix."""

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mne_ae_denoise import AEDenoise, read_ae_denoise

from ..helpers import heartbeat, plus, ratio, with_channel


def fit(inst):
    return AEDenoise("spatial", cache=False, rng=0).fit(inst)


@pytest.fixture(scope="module")
def ae(make_cap):
    return fit(make_cap("blink", "saccade", duration=180.0)[0])


@pytest.fixture
def noisy(make_cap):
    return make_cap("blink", "saccade", duration=180.0)[0].crop(0, 60)


def test_the_eyes_go(ae, make_cap):
    noisy, truth = make_cap("blink", "saccade", duration=180.0)
    errors = (x.get_data() - truth.get_data() for x in (ae.apply(noisy.copy()), noisy))
    assert ratio(*errors) < 0.35


def test_a_rough_pattern_from_a_few_saccades_is_named(make_cap):
    noisy, truth = make_cap("blink", "saccade")
    with pytest.warns(RuntimeWarning, match="4.% of the saccades' amplitude is left"):
        out = fit(noisy).apply(noisy.copy())
    assert ratio(*(x.get_data() - truth.get_data() for x in (out, noisy))) < 0.4


@settings(max_examples=12)
@given(
    low=st.floats(0.5, 8),
    seconds=st.floats(0.3, 2),
    gain=st.floats(-1e4, 1e4).filter(lambda gain: abs(gain) > 1e-3),
    n_steps=st.integers(1, 4),
)
def test_it_commutes_with_all_that_is_linear(ae, make_cap, low, seconds, gain, n_steps):
    def process(inst):
        steps = [
            lambda x: x.filter(low, None).apply_function(lambda data: gain * data),
            lambda x: x.resample(100 + 20 * low),
            lambda x: mne.make_fixed_length_epochs(x, seconds).load_data(),
            lambda x: x.apply_baseline((None, 0.1)).average(),
        ]
        for step in steps[:n_steps]:
            inst = step(inst)
        return inst

    raw = make_cap("blink", "saccade", duration=180.0)[0].crop(0, 15)
    first, last = process(ae.apply(raw.copy())), ae.apply(process(raw))
    assert ratio(first.get_data() - last.get_data(), first.get_data()) < 1e-10


@pytest.mark.parametrize("options", [{}, {"strength": 0.3}, {"exclude": ["muscle"]}])
def test_the_operator_is_what_apply_does(ae, noisy, options):
    matrix = ae.get_operator(**options)
    wanted = ae.apply(noisy.copy(), **options).get_data(ae.ch_names)
    assert_allclose(matrix @ noisy.get_data(ae.ch_names), wanted, atol=1e-15)
    identity = mne.EvokedArray(np.eye(19), mne.create_info(ae.ch_names, 128, "eeg"))
    assert_allclose(ae.apply(identity, **options).data, matrix, atol=1e-12)


def test_patterns_and_sources_add_up_to_what_is_removed(ae, noisy):
    removed = ae.get_components() @ ae.get_sources(noisy).get_data()
    assert_allclose(removed, ae.get_artifacts(noisy).get_data(ae.ch_names), atol=1e-15)
    assert ae.plot_components().axes[0].get_title() == "AE000: blinks"


@pytest.mark.filterwarnings("ignore:Channels seem bad")
def test_steady_muscle_goes_only_where_it_is_cheap(make_raw):
    raw = make_raw("biosemi64", 30.0)
    tense = mne.filter.filter_data(
        np.random.default_rng(0).normal(size=raw.n_times), 128, 15, None
    )
    focal = np.isin(raw.ch_names, ["T7"]) - 0.5 * np.isin(raw.ch_names, ["TP7"])
    for pattern, goes in ((focal, True), (np.linspace(1, 1.01, 64), False)):
        added = 2e-5 * np.outer(pattern, tense)
        ae = fit(both := plus(raw, added))
        taken = ae.get_artifacts(both, exclude=["muscle"]).get_data()
        assert (ratio(taken - added, added) < 0.4) == goes


@pytest.mark.filterwarnings("ignore:(The heart's field is as smooth|On these 19)")
def test_the_heart_goes_on_request_and_is_saved(noisy, make_cap, tmp_path):
    ecg = heartbeat(noisy)
    beats = 3e-4 * np.outer([ch["loc"][0] for ch in noisy.info["chs"]], ecg)
    both = with_channel(plus(noisy, beats), "ECG", "ecg", 1e-3 * ecg)
    ae = read_ae_denoise(fit(both).save(tmp_path / "a.h5") and tmp_path / "a.h5")
    for exclude, least, most in ((None, 0.7, 1.1), ("all", 0, 0.25)):
        left = ae.apply(mne.EvokedArray(beats.copy(), noisy.info), exclude=exclude).data
        assert least < ratio(left, beats) < most
    with pytest.warns(RuntimeWarning, match="No heartbeat is removed"):
        fit(noisy).get_operator(exclude="all")


def test_with_nothing_to_remove_it_is_the_identity_and_says_so(make_cap):
    with pytest.warns(RuntimeWarning, match="its matrix is the identity"):
        ae = fit(raw := make_cap()[0])
    assert_array_equal(ae.get_operator(), np.eye(19))
    assert_array_equal(ae.apply(raw.copy()).get_data(), raw.get_data())


def test_misuse(ae, noisy):
    for call in (fit, ae.apply):
        with pytest.raises(ValueError, match="at least 6 .* are 4. Use kind='unet'"):
            call(noisy.copy().pick([0, 1, 7, 11]))
    other = AEDenoise("bandpass", cache=False).fit(noisy)
    for call in (
        other.get_operator,
        lambda: other.apply(mne.make_ad_hoc_cov(noisy.info)),
    ):
        with pytest.raises(ValueError, match="not one fixed linear matrix"):
            call()
    with pytest.raises(ValueError, match="new matrix for each recording"):
        fit([noisy, noisy]).get_operator()


def test_a_glitch_that_it_spreads_is_named(ae, noisy):
    noisy[2, 300] = 0.7
    with pytest.warns(RuntimeWarning, match="gaps on F7 spoil"):
        ae.apply(noisy)


@pytest.mark.parametrize("delay", [0, 0.1])
def test_a_stream_equals_the_offline_result(ae, noisy, delay):
    noisy.crop(0, 2).info["bads"] = ["T7"]
    x, stream = noisy.get_data(), ae.stream(noisy.info, delay=delay)
    out = np.hstack([stream.push(sample[:, None]) for sample in x.T])
    assert stream.n_delay == round(128 * delay)
    wanted = ae.apply(noisy).get_data()[:, : x.shape[1] - stream.n_delay]
    assert_allclose(out[:, stream.n_delay :], wanted, atol=1e-15)


def with_zeros(raw):
    return mne.add_reference_channels(raw.set_montage(None), "REF")


REFERENCES = {
    "average": lambda raw: raw.set_eeg_reference(),
    "projector": lambda raw: raw.set_eeg_reference(projection=True),
    "active projector": lambda raw: raw.set_eeg_reference(projection=True).apply_proj(),
    "one": lambda raw: raw.set_eeg_reference(["Cz"]),
    "two": lambda raw: raw.set_eeg_reference(["T7", "T8"]),
    "three": lambda raw: raw.set_eeg_reference(["O1", "O2", "Pz"]),
    "added back": with_zeros,
    "added back, average": lambda raw: with_zeros(raw).set_eeg_reference(),
}


@pytest.mark.parametrize("name", REFERENCES)
def test_every_path_follows_the_reference(ae, noisy, name):
    change = REFERENCES[name]
    raw, cleaned = change(noisy.copy()), change(ae.apply(noisy.copy()))
    epochs, wanted = (
        mne.make_fixed_length_epochs(x, 2.0, preload=True) for x in (raw, cleaned)
    )
    pairs = {
        "raw": (ae.apply(raw.copy()).get_data(), cleaned.get_data()),
        "epochs": (ae.apply(epochs.copy()).get_data(), wanted.get_data()),
        "evoked": (ae.apply(epochs.average()).data, wanted.average().data),
        "stream": (ae.stream(raw.info, 0).push(raw.get_data()), cleaned.get_data()),
        "covariance": (
            ae.apply(mne.compute_raw_covariance(raw)).data,
            mne.compute_raw_covariance(cleaned).data,
        ),
        "operator": (
            ae.get_operator(raw) @ raw.get_data(ae.ch_names),
            cleaned.get_data(ae.ch_names),
        ),
    }
    for path, (got, right) in pairs.items():
        assert ratio(got - right, right) < 1e-6, path


def test_a_reference_that_cannot_be_followed_is_named(noisy):
    ae = fit(noisy.copy().set_eeg_reference())
    with pytest.warns(RuntimeWarning) as said:
        ae.apply(noisy)
    assert "another reference than at fit" in str(said[0].message)


@pytest.fixture(scope="module")
def forward(make_cap):
    sphere = mne.make_sphere_model((0, 0, 0.04), 0.095)
    grid = mne.setup_volume_source_space(sphere=sphere, pos=30.0, exclude=5.0)
    return mne.make_forward_solution(make_cap()[0].info, None, grid, sphere)


@pytest.mark.parametrize("bads", [[], ["F3"]])
@pytest.mark.parametrize("reference", [[], ["O2"], "average"])
@pytest.mark.filterwarnings("ignore:Channels that are flat")
@pytest.mark.filterwarnings("ignore:About .* of the saccades")  # a minute has few
def test_inverse_models_know_what_was_removed(
    noisy, forward, bads, reference, tmp_path
):
    noisy.set_eeg_reference(reference).set_eeg_reference(projection=True)
    noisy.info["bads"] = bads
    ae, cov = fit(noisy), mne.compute_raw_covariance(noisy, method="empirical")
    cleaned = ae.apply(noisy.copy())
    wanted = mne.compute_raw_covariance(cleaned, method="empirical")
    assert ae.apply(cov) is cov and ratio(cov.data - wanted.data, wanted.data) < 1e-9
    mne.write_forward_solution(tmp_path / "a-fwd.fif", ae.apply(forward.copy()))
    corrected = mne.read_forward_solution(tmp_path / "a-fwd.fif")

    # The dipole that is nearest the eyes, as the amplifier would record it.
    where = forward["source_rr"][:, 1].argmax()
    dipole = mne.EvokedArray(
        forward["sol"]["data"][:, [3 * where + 1]] * 1e-8, noisy.copy().del_proj().info
    )
    dipole.set_eeg_reference(reference).set_eeg_reference(projection=True)
    ae.apply(dipole).apply_proj()
    good = mne.pick_types(dipole.info, eeg=True)
    gain = corrected["sol"]["data"][good, 3 * where + 1] * 1e-8
    assert ratio(dipole.data[good, 0] - (gain - gain.mean()), gain) < 1e-5

    rank = 18 - len(bads) - ae.get_components().shape[1]
    inverse = mne.minimum_norm.make_inverse_operator(dipole.info, corrected, cov)
    assert mne.minimum_norm.compute_rank_inverse(inverse) == rank
    filters = mne.beamformer.make_lcmv(
        dipole.info,
        corrected,
        cov,
        reg=0,
        pick_ori="vector",
        weight_norm=None,
        rank=None,
    )
    moment = mne.beamformer.apply_lcmv(dipole, filters).data[where, :, 0]
    assert filters["rank"] == rank
    assert_allclose(moment, [0, 1e-8, 0], atol=1e-10)
