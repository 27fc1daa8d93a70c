"""Live cleaning."""

import pickle
import shutil
import subprocess
import sys
from importlib.util import find_spec
from itertools import count
from pathlib import Path

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_ae_denoise.kinds import KINDS

from ..helpers import fit, heartbeat, plus, ratio, with_channel


@pytest.fixture(scope="module")
def ae(make_cap):
    return fit(make_cap("blink", duration=80.0)[0].crop(0, 60))


@pytest.fixture
def later(make_cap):
    """The 10 s after those fitted on, with and without their blinks."""
    return [
        raw.crop(60, 70, include_tmax=False) for raw in make_cap("blink", duration=80.0)
    ]


def play(stream, x, sizes=(32,)):
    cuts = np.cumsum(np.resize(sizes, x.shape[1]))
    chunks = np.split(x, cuts[cuts < x.shape[1]], axis=1)
    return np.hstack([stream.push(chunk) for chunk in chunks])


def aligned(stream, out, x):
    return out[:, stream.n_delay :], x[:, : -stream.n_delay]


@pytest.mark.parametrize(("step_seconds", "n_warnings"), [(0.3, 0), (1.0, 1)])
def test_falling_behind_is_said_once(ae, later, monkeypatch, step_seconds, n_warnings):
    clock = count(step=step_seconds).__next__
    monkeypatch.setattr("mne_ae_denoise.streaming._stream.perf_counter", clock)
    with mne.utils.catch_logging("warning") as log:
        ae.stream(later[0].info, 1.0).push(later[0].get_data(stop=512))
    assert log.getvalue().count("behind real time") == n_warnings


@pytest.mark.parametrize("delay", [0.125, 0.5])
def test_blinks_go_and_other_channels_are_only_delayed(ae, later, delay):
    raw, truth = (each.crop(0, 5) for each in later)
    x = with_channel(raw, "STI", "stim", np.arange(raw.n_times)).get_data()
    stream = ae.stream(raw.info, delay)
    out, before = aligned(stream, play(stream, x), x)
    assert stream.n_delay == 128 * delay
    assert_array_equal(out[-1], before[-1])
    wanted = truth.get_data()[:, : -stream.n_delay]
    assert ratio(out[:-1] - wanted, before[:-1] - wanted) < 0.4


def test_chunks_do_not_matter_nor_does_the_future(ae, later):
    x, stream = later[0].get_data()[:, :700], ae.stream(later[0].info, 1.0)
    wanted = stream.push(x)
    for sizes in ((1,), (7, 0, 150, 2)):
        stream.reset()
        assert_array_equal(play(stream, x, sizes), wanted)
    stream.reset()
    x[:, 500:] *= -3
    assert_array_equal(stream.push(x)[:, :500], wanted[:, :500])


def test_strength_and_exclude(ae, later):
    info, x = later[0].info, later[0].get_data()[:, :200]
    whole, none, half, *parts = (
        ae.stream(info, **options).push(x)
        for options in (
            {},
            {"exclude": []},
            {"strength": 0.5},
            *({"exclude": [c]} for c in ae.exclude),
        )
    )
    assert_array_equal(none[:, 64:], x[:, :-64])
    assert ratio(whole - none, none) > 0.1
    assert_allclose(half, (whole + none) / 2, atol=1e-15)
    assert_allclose(sum(none - part for part in parts), none - whole, atol=1e-15)


TROUBLE = {
    "nan": lambda x: x.__setitem__(np.s_[:, 200:260], np.nan),
    "one nan": lambda x: x.__setitem__(np.s_[4, 200:400], np.inf),
    "dropout": lambda x: x.__setitem__(np.s_[:, 200:400], 0),
    "off": lambda x: x.__setitem__(np.s_[4, 200:400], 0.1 + x[4, 200:400] * 500),
}


@pytest.fixture(scope="module")
def untroubled(ae, make_cap):
    raw = make_cap("blink", duration=80.0)[0].crop(60, 69)
    return raw, ae.stream(raw.info, 1.0).push(raw.get_data())


@pytest.mark.parametrize("trouble", TROUBLE)
def test_trouble_neither_stops_it_nor_spoils_what_follows(ae, untroubled, trouble):
    raw, wanted = untroubled
    TROUBLE[trouble](x := raw.get_data())
    out = ae.stream(raw.info, 1.0).push(x)
    assert_array_equal(np.isfinite(out[:, 128:]), np.isfinite(x[:, :-128]))
    assert_array_equal(out[:, 1064:], wanted[:, 1064:])
    assert ratio(out[:4, 564:] - wanted[:4, 564:], wanted[:4, 564:]) < 0.5
    if trouble in ("one nan", "off"):
        assert ratio(out[5:] - wanted[5:], wanted[5:]) < 0.15


def test_a_refit_takes_effect_while_it_runs(ae, later):
    (raw, _), ae = later, ae.copy()
    x, stream = raw.get_data(stop=300), ae.stream(raw.info)
    stream.push(x[:, :130])
    old = ae.copy().stream(raw.info).push(x)[:, 180:]
    new = ae.fit(raw).stream(raw.info).push(x)[:, 180:]
    assert_array_equal(stream.push(x[:, 130:])[:, 50:], new)
    assert not np.array_equal(new, old)


def test_its_memory_does_not_grow(ae, later):
    stream, sizes = ae.stream(later[0].info, 1.0), []
    for _ in range(3):
        stream.push(later[0].get_data(stop=600))  # more than its window
        sizes.append(
            len(pickle.dumps({k: v for k, v in vars(stream).items() if k != "_model"}))
        )
    assert np.ptp(sizes) < 100


def test_heartbeat_and_hum(make_cap):
    raw, _ = make_cap(duration=30.0, sfreq=200.0)
    waves = heartbeat(raw), np.sin(100 * np.pi * raw.times)
    added = 3e-5 * np.linspace([-1, 1], [1, 0], 19) @ waves
    both = plus(raw, added)
    stream = fit(both, max_loss=None).stream(both.info, 2.0, exclude=["heart", "line"])
    out, truth = aligned(stream, stream.push(both.get_data()), raw.get_data())
    assert ratio((out - truth)[:, -1500:], added[:, -1500:]) < 0.25


@pytest.mark.parametrize("kind", sorted(set(KINDS) - {"unet", "spatial"}))
def test_other_kinds_say_that_they_cannot(kind, make_ae, raw):
    with pytest.raises(ValueError, match=f"{kind}' cannot stream"):
        make_ae(kind).fit(raw).stream(raw.info)


def test_misuse(ae, later, make_ae, make_raw):
    info = later[0].info
    with pytest.raises(ValueError, match=r"shape \(19, n_times\), channels by times"):
        ae.stream(info).push(np.zeros((32, 19)))
    with pytest.raises(ValueError, match="delay must be from"):
        ae.stream(info, 0)
    with pytest.raises(ValueError, match="128 Hz.*100 Hz"):
        ae.stream(make_raw(sfreq=100.0).info)
    with pytest.raises(RuntimeError, match="call fit first"):
        make_ae("unet").stream(info)


def test_the_callback_corrects_the_times_and_never_raises(ae, later):
    (raw, _), stream = later, ae.stream(later[0].info)
    x, times = raw.get_data().T[:200].astype("f4"), 50 + raw.times[:200]
    first, second = (
        stream.lsl_callback(x[s], times[s], raw.info) for s in np.s_[:30, 30:]
    )
    assert_allclose(np.r_[first[1], second[1]], times - 0.5)
    assert_array_equal(
        np.r_[first[0], second[0]], ae.stream(raw.info).push(x.T).T.astype("f4")
    )
    data, _ = stream.lsl_callback(x[:5, :3], times[:5], raw.copy().pick([0, 1, 2]).info)
    assert data.shape == (5, 3) and np.isnan(data).all()


def test_bads_that_cannot_be_used_warn_once(ae, later):
    info, x, times = later[0].info, later[0].get_data().T[:100], later[0].times[:100]
    stream, unchanged = ae.stream(info), ae.stream(info)
    info["bads"] = list(info["ch_names"])
    with pytest.warns(RuntimeWarning, match="keeps the earlier bad channels.*None of"):
        first, _ = stream.lsl_callback(x[:50], times[:50], info)
    second, _ = stream.lsl_callback(x[50:], times[50:], info)
    assert_array_equal(np.r_[first, second], unchanged.push(x.T).T)


def test_a_matrix_warns_once_of_nan(make_ae, make_cap):
    raw = make_cap("blink")[0]
    stream = make_ae("spatial").fit(raw).stream(raw.info, 0)
    x = raw.get_data(stop=32)
    x[raw.ch_names.index("Cz"), 5] = np.nan
    with pytest.warns(RuntimeWarning, match="NaN or infinity on Cz") as found:
        first, second = stream.push(x), stream.push(x)
    assert len(found) == 1
    assert_array_equal(first, second)
    assert_array_equal(first[:, 5], x[:, 5])
    assert_array_equal(np.isnan(first), np.isnan(x))


@pytest.mark.parametrize("dtype", ["int16", "int32"])
def test_a_stream_of_integers_is_rounded_and_never_wraps(ae, later, dtype, monkeypatch):
    info, limits = later[0].info, np.iinfo(dtype)
    stream, x = ae.stream(info), np.ones((4, 19), dtype)
    cleaned = np.tile([2.7, -2.7, limits.max + 5.0, limits.min - 5.0], (19, 1))
    monkeypatch.setattr(stream, "push", lambda chunk: cleaned)
    data, _ = stream.lsl_callback(x, np.arange(4.0), info)
    assert data.dtype == dtype
    assert data[:, 0].tolist() == [3, -3, limits.max, limits.min]
    other = later[0].pick([0, 1]).info
    failed, _ = stream.lsl_callback(x[:, :2], np.arange(4.0), other)
    assert failed.dtype == dtype and not failed.any()


def test_with_a_real_lsl_player(ae, later, tmp_path):
    """LSL sends multicast, so it runs only where there is nothing but loopback."""
    if not find_spec("mne_lsl"):
        pytest.skip("mne-lsl is not installed")
    isolated = ["unshare", "--map-root-user", "--net"]
    if not shutil.which("unshare") or subprocess.run([*isolated, "true"]).returncode:
        pytest.skip("No network namespace can be made here")
    ae.save(tmp_path / "ae.h5")
    later[0].save(tmp_path / "a_raw.fif")
    script = Path(__file__).with_name("lsl_session.py")
    done = subprocess.run(
        [*isolated, sys.executable, script, tmp_path], capture_output=True, timeout=120
    )
    assert done.returncode == 0, done.stderr.decode()
    got = np.load(tmp_path / "session.npz")
    n = len(got["cleaned"].T)
    wanted = ae.stream(later[0].info).push(got["received"])[:, -n:]
    assert n > 256 and ratio(got["cleaned"] - wanted, wanted) < 1e-6
    assert_allclose(
        got["cleaned_times"], got["received_times"][-n - 64 : -64], atol=1e-9
    )
