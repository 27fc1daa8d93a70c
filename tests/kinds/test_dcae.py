import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.signal import lfilter, welch

from mne_ae_denoise import compare, simulate_raw
from mne_ae_denoise.kinds import dcae
from mne_ae_denoise.metrics import histogram_score, ranking_score

NAMES = ["Fp1", "Fp2", "F7", "Fz", "C3", "T8", "P7", "O2"]
SMALL = {"max_passes": 8, "batch_size": 4, "n_filters": 16, "learning_rate": 5e-3}


def test_soft_scores_follow_the_hard_ones():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(3, 20000)) + [[0], [3], [9]] * rng.choice([-1, 1], 20000)
    soft = dcae.soft_histogram_score(torch.tensor(x))
    assert_allclose(soft, histogram_score(x), atol=3)
    x = rng.normal(size=200) * 3.0 ** np.argsort(rng.random((30, 8, 1)), axis=1)
    expected = torch.tensor([0.0] * 4 + [1.0] * 4).double()
    soft = dcae.soft_ranking_score(torch.tensor(x), expected)
    assert_allclose(soft, ranking_score(x, NAMES), atol=8)


def test_surrogates_have_the_spectrum_and_not_the_waveform():
    rng = np.random.default_rng(0)
    x = lfilter([1], [1, -0.7], rng.normal(size=(200, 2, 256))) * [[1], [5]]
    power = welch(x, nperseg=256)[1].mean(0)
    drawn = dcae.surrogates(power, 200, 256, rng)
    assert_allclose(welch(drawn)[1].mean(0)[:, 2:-1], power[:, 2:-1], rtol=0.35)
    assert_allclose(drawn.std((0, 2)), x.std((0, 2)), rtol=0.05)
    assert abs(np.corrcoef(drawn[:, 0].ravel(), x[:, 0].ravel())[0, 1]) < 0.05


def test_each_loss_improves_its_own_measure_on_new_data(make_ae):
    noisy, clean = simulate_raw(
        NAMES, duration=80.0, sfreq=128.0, artifacts=["blink"], rng=0
    )
    train, known = (raw.copy().crop(0, 40) for raw in (noisy, clean))
    test = noisy.crop(40).set_annotations(None)
    after = {
        loss: make_ae("dcae", fit_params=SMALL | {"loss": loss})
        .fit(train, clean=known if loss == "mse" else None)
        .apply(test.copy())
        for loss in ("score1", "score2", "mse")
    }
    after["bandpass"] = make_ae("bandpass").fit(train).apply(test.copy())
    truth = clean.crop(40).set_annotations(None)
    table = compare(test, after, truth).to_data_frame().set_index("method")
    assert table.score_1["score1"] > table.score_1["before"]
    assert table.score_2["score2"] > table.score_2["before"] + 3
    assert table.correlation[["score1", "score2"]].min() > 0.8
    assert table.rrmse["mse"] < table.rrmse[["before", "bandpass"]].min()


def test_losses_that_do_not_suit_the_data(make_ae, raw):
    def fit(loss, inst, **options):
        make_ae("dcae", fit_params={"loss": loss}).fit(inst, **options)

    with pytest.raises(ValueError, match="needs clean data"):
        fit("mse", raw)
    with pytest.raises(ValueError, match="takes no clean data"):
        fit("score1", raw, clean=raw)
    with pytest.raises(ValueError, match="needs some channels among"):
        fit("score2", raw, picks=["Fp1", "Cz"])
    with pytest.raises(ValueError, match="must be one of"):
        fit("score3", raw)
