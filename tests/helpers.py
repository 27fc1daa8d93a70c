"""Small things that tests of the default kind share."""

from dataclasses import replace

import mne
import numpy as np
import pytest

from mne_ae_denoise import AEDenoise

#: For a test of something else, on data where unet rightly says that it takes more.
over_budget = pytest.mark.filterwarnings("ignore:.*unet cannot keep within max_loss")


def shorten_probe(patch, cache):
    from mne_ae_denoise.kinds.unet import _5_budget as budget

    patch.setattr(budget, "BUDGET", replace(budget.BUDGET, probe_seconds=12.0))
    patch.setenv("MNE_AE_DENOISE_CACHE", str(cache))


def fit(inst, **fit_params):
    """Tests that fit the same data share the fit, through the session's cache."""
    return AEDenoise(fit_params=fit_params, rng=0).fit(inst)


def clean(inst, **options):
    return fit(inst).apply(inst.copy(), **options).get_data()


def ratio(x, y):
    return np.linalg.norm(x) / np.linalg.norm(y)


def kept(wanted, got):
    return np.sum(wanted * got) / np.sum(wanted**2)


def plus(raw, added):
    return raw.copy().apply_function(lambda x: x + added, channel_wise=False)


def with_channel(raw, name, ch_type, values):
    info = mne.create_info([name], raw.info["sfreq"], ch_type)
    extra = mne.io.RawArray(np.broadcast_to(values, (1, raw.n_times)).copy(), info)
    return raw.add_channels([extra], force_update_info=True)


def field(raw, centre, width):
    """A smooth patch around an electrode."""
    places = np.array([ch["loc"][:3] for ch in raw.info["chs"]])
    distances = np.linalg.norm(places - places[raw.ch_names.index(centre)], axis=1)
    return np.exp(-((distances / width) ** 2))


def heartbeat(raw, seed=0):
    """An ECG of about 70 beats a minute, whose R peaks are 1."""
    rng = np.random.default_rng(seed)
    beats = np.cumsum(0.85 + 0.03 * rng.normal(size=int(2 * raw.times[-1])))
    lags = raw.times[:, None] - beats[beats < raw.times[-1]]
    waves = [(0, 0.012, 1), (0.03, 0.012, -0.3), (0.25, 0.045, 0.3)]
    ecg = sum(
        a * np.exp(-0.5 * ((lags - at) / width) ** 2).sum(1) for at, width, a in waves
    )
    return ecg - ecg.mean()
