"""Recordings that one scale and one sample do not describe."""

import mne
import numpy as np
import pytest

from ..helpers import clean, fit, over_budget, plus, ratio, with_channel


@pytest.fixture
def make_half(make_cap):
    """As make_cap, with half of the channels: a fit takes time in proportion."""
    names = "Fp1 Fp2 F7 Fz F8 C3 C4 Pz O1 O2".split()
    return lambda *args, **kw: [raw.pick(names) for raw in make_cap(*args, **kw)]


def at(raw, share):
    return round(share * raw.n_times)


def noise(size, *shape):
    return np.random.default_rng(0).normal(0, size, shape)


def error(cleaned, truth):
    return ratio(cleaned - truth, truth)


@pytest.mark.parametrize(("start", "level"), [(0.35, 5e-7), (0.65, 1e-12)])
@pytest.mark.filterwarnings("ignore:These data lie outside")
@pytest.mark.filterwarnings("ignore:.*s of the output are still")
def test_an_unplugged_cap_harms_nothing_else(make_half, start, level):
    raw, _ = make_half()
    raw[:, at(raw, start) :] = noise(level, 10, raw.n_times - at(raw, start))
    good = np.s_[:, : at(raw, start) - 256]
    assert error(clean(raw)[good], raw.get_data()[good]) < 0.05


@pytest.mark.parametrize(("start", "gain"), [(0.35, 0.15), (0.35, 6), (0.65, 6)])
@pytest.mark.filterwarnings("ignore:.*s of the output are still")
def test_a_change_of_gain_is_followed(make_half, start, gain):
    noisy, truth = make_half("blink", duration=90.0)
    wanted, first = error(clean(noisy), truth.get_data()), at(noisy, start)
    gains = np.where(np.arange(noisy.n_times) < first, 1, gain)
    out = clean(noisy.apply_function(lambda x: x * gains)) / gains
    away = np.abs(np.arange(noisy.n_times) - first) > 256
    assert error(out[:, away], truth.get_data()[:, away]) < 1.3 * wanted


@pytest.mark.parametrize(("start", "level"), [(0.35, 3e-7), (0.35, 3e-4), (0.65, 3e-4)])
def test_an_electrode_that_comes_off_harms_nothing_else(make_cap, start, level):
    raw, truth = make_cap()
    raw[9, at(raw, start) :] = noise(level, raw.n_times - at(raw, start))
    with pytest.warns(RuntimeWarning, match="seem bad.*Cz"):
        out = clean(raw)
    others, early = np.arange(19) != 9, slice(at(raw, start) - 256)
    assert error(out[others], truth.get_data()[others]) < 0.1
    assert error(out[9, early], truth.get_data()[9, early]) < 0.1
    assert ratio(out[9, -1000:], raw.get_data()[9, -1000:]) < 1.5


@pytest.mark.parametrize(
    "artifact", ["blink", pytest.param("muscle", marks=over_budget)]
)
def test_artifacts_that_fit_was_told_to_skip_still_go(make_cap, artifact):
    noisy, truth = make_cap(artifact)
    joined = mne.concatenate_raws([make_cap(rng=0)[0], noisy.copy()])
    joined.annotations.append(60, 60, "BAD_all_of_them")
    wanted = error(clean(noisy), truth.get_data())
    assert error(clean(joined)[:, noisy.n_times :], truth.get_data()) < 1.15 * wanted


@pytest.mark.parametrize(
    ("then", "now"), [("average", []), ([], "average"), ([], ["O2"])]
)
@pytest.mark.filterwarnings("ignore:Channels that are flat")
def test_another_reference_than_at_fit(make_half, then, now):
    noisy, truth = (raw.set_eeg_reference(now) for raw in make_half("blink"))
    ae = fit(make_half("blink")[0].set_eeg_reference(then))
    out = ae.apply(noisy.copy()).get_data()
    assert error(out, truth.get_data()) < 1.2 * error(clean(noisy), truth.get_data())


def test_another_reference_in_too_little_data_is_named(make_half):
    raw, _ = make_half("blink")
    with pytest.warns(RuntimeWarning, match="another reference than at fit"):
        fit(raw).apply(raw.crop(0, 2).set_eeg_reference())


@pytest.mark.parametrize("name", ["Resp", "x"])
def test_a_sensor_typed_as_eeg_is_named(make_cap, name):
    raw, _ = make_cap("blink")
    with_channel(raw, name, "eeg", noise(1e-4, raw.n_times).cumsum())
    with pytest.warns(RuntimeWarning, match=f"Channels seem .*{name}"):
        fit(raw, max_loss=None)


@pytest.mark.parametrize("reference", [[], "average"])
def test_a_second_head_is_named(make_cap, reference):
    both = np.vstack([make_cap("blink", rng=seed)[0].get_data() for seed in (0, 1)])
    raw = mne.io.RawArray(both, mne.create_info(38, 128.0, "eeg"))
    with pytest.warns(RuntimeWarning, match="second head.*picks"):
        fit(raw.set_eeg_reference(reference), max_loss=None)


@over_budget
@pytest.mark.parametrize("bads", [[], ["T7"]])
@pytest.mark.usefixtures("short_probe")
def test_a_bad_span_of_one_channel_concerns_that_channel(make_raw, bads):
    raw = make_raw(duration=20.0)
    raw.info["bads"] = bads
    wanted = clean(raw)
    raw.set_annotations(mne.Annotations(0, 20, "BAD_noisy", ch_names=[["T7"]]))
    np.testing.assert_array_equal(clean(raw), wanted)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.usefixtures("short_probe")
def test_no_channel_comes_out_much_louder_and_nothing_fails(make_half, seed):
    raw, rng = (
        make_half("blink", "muscle", duration=20.0)[0],
        np.random.default_rng(seed),
    )
    x, n = raw.get_data(), raw.n_times
    odd = [
        np.resize(np.r_[6e-5 * np.exp(-np.arange(80) / 20), np.zeros(48)], n),
        np.resize([0, 1e-4, 0, -1e-4], n) + 6e-11,
        x[0],
        x[3] * 1e-3,
        x[4] * 1e4,
        np.sign(np.sin(raw.times)) * 0.1 + x[5],
        np.where(rng.random(n) < 0.3, 0.5, 0),
        x[6] * (raw.times < 3) + 1e-9 * rng.normal(size=n),
    ]
    for row, which in zip(
        rng.choice(10, 5, False), rng.choice(len(odd), 5), strict=True
    ):
        x[row] = odd[which]
    out = clean(plus(raw, x - raw.get_data()))
    assert np.all(out.std(1) <= 1.5 * x.std(1) + 1e-15)


def test_the_noise_of_a_real_electrode_is_not_put_down_to_the_eyes(data_dir):
    raw = mne.io.read_raw(data_dir / "erp/brain_invaders_raw.fif.gz").crop(0, 90)
    with pytest.warns(RuntimeWarning, match=r"seem bad.*Cz \(noisy\)"):
        ae = fit(raw)
    eye, other = (ae.get_artifacts(raw, exclude=[c])["Cz"][0] for c in ("eye", "other"))
    assert ratio(eye, other) < 0.02  # the average reference brings that much


@pytest.mark.filterwarnings("ignore:Channels seem bad")
def test_a_pop_shaped_like_a_blink_is_not_put_down_to_the_eyes(make_cap):
    raw, _ = make_cap()
    pops = 2e-4 * np.exp(-0.5 * ((raw.times % 15 - 5) / 0.1) ** 2)
    ae = fit(raw.apply_function(lambda x: x + pops, "O2"))
    eye, other = (ae.get_artifacts(raw, exclude=[c])["O2"][0] for c in ("eye", "other"))
    assert ratio(other, pops) > 0.6 and ratio(eye, other) < 0.1
