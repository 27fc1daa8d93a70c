import pickle

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import metrics
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from mne_ae_denoise import AEDenoise, simulate_epochs
from mne_ae_denoise.decoding import (
    BipolarTransformer,
    DenoiseTransformer,
    NetworkClassifier,
    _classifier,
    evaluate_decoding,
)
from mne_ae_denoise.decoding._networks import (
    NETWORKS,
    augment,
    focal_loss,
    spectrograms,
)
from mne_ae_denoise.decoding._result import score

QUICK = {"max_passes": 2}


def simulate(n=60, rng=0, names=("Cz", "Pz", "PO7"), **options):
    options = {"artifacts": (), "erp_scale": 3, "sfreq": 50, "tmax": 0.6} | options
    return simulate_epochs(names, n_epochs=n, rng=rng, **options)[0]


def shuffled(epochs):
    epochs.events[:, 2] = np.random.default_rng(0).permutation(epochs.events[:, 2])
    return epochs


def small(network, **options):
    options = {"width": 0.25, "image_size": 8, "max_passes": 12} | options
    return NetworkClassifier(network, learning_rate=5e-3, rng=0, **options)


class Spy(TransformerMixin, BaseEstimator):
    """Log which trials each fit, and each call after it, was given."""

    calls = []

    def fit(self, X, y):
        self.seen_ = set(X[:, 0, 0])
        return self

    def transform(self, X):
        Spy.calls.append((self.seen_, set(X[:, 0, 0]), X.shape[-1]))
        return X


def test_transformer_is_aedenoise():
    epochs = simulate(20)
    data = epochs.get_data()
    step = clone(DenoiseTransformer("cae", fit_params=QUICK, rng=0)).fit(epochs)
    ae = AEDenoise("cae", fit_params=QUICK, cache=False, rng=0).fit(epochs)
    expected = ae.apply(epochs.copy()).get_data()
    assert_array_equal(pickle.loads(pickle.dumps(step)).transform(epochs), expected)
    with pytest.raises(ValueError, match="info="):
        step.transform(data)
    from_array = step.set_params(info=epochs.info).transform(data)
    assert_allclose(np.diff(from_array), np.diff(expected), atol=1e-12)
    assert_array_equal(epochs.get_data(), data)
    with pytest.raises(ValueError, match="test trials"):
        step.set_params(cache="montage").fit(epochs)


@pytest.mark.parametrize("as_array", [False, True])
def test_transformer_in_a_grid_search(as_array):
    epochs = simulate(20)
    info = epochs.info if as_array else None
    pipeline = make_pipeline(
        DenoiseTransformer("cae", info=info, fit_params=QUICK, rng=0),
        mne.decoding.Vectorizer(),
        KNeighborsClassifier(1),
    )
    grid = {"denoisetransformer__strength": [0, 1]}
    search = GridSearchCV(pipeline, grid, cv=2, error_score="raise")
    search.fit(epochs.get_data() if as_array else epochs, epochs.events[:, 2])
    assert search.best_score_ > 0.7


@pytest.mark.parametrize("network", NETWORKS)
def test_each_network_learns_a_task_and_no_shuffled_one(network):
    epochs = simulate(300, erp_scale=5, sfreq=40, tmin=-0.05, tmax=0.5)
    x, y = epochs.get_data(), np.array(["", "target", "other"])[epochs.events[:, 2]]
    state = torch.get_rng_state()
    # Under its heavy dropout, stft_cnn's first dozen passes are a matter of luck.
    passes = 40 if network == "stft_cnn" else 12
    model = small(network, max_passes=passes, patience=passes).fit(x[:150], y[:150])
    model = pickle.loads(pickle.dumps(model))
    assert model.score(x[150:], y[150:]) > 0.8
    assert torch.equal(torch.get_rng_state(), state)
    decoder = small(network, max_passes=2, batch_size=64)
    result = evaluate_decoding(shuffled(epochs), [], decoder, n_splits=2)
    assert result.to_data_frame()["auc"][0] == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("network", NETWORKS)
def test_networks_size_themselves(network):
    x, y = np.random.default_rng(0).normal(size=(9, 1, 5)), np.arange(9) % 3
    first, again = (small(network, max_passes=1).fit(x, y) for _ in range(2))
    assert_allclose(first.predict_proba(x[:1]).sum(), 1)
    assert_array_equal(first.predict_proba(x), again.predict_proba(x))
    with pytest.raises(ValueError, match="shape"):
        first.predict(x[..., :4])


def test_only_fitting_trials_are_augmented(monkeypatch):
    seen = set()

    def spy(batch, rng):
        seen.update(batch[:, 0, 0])
        return augment(batch, rng)

    monkeypatch.setattr(_classifier, "augment", spy)
    x = np.random.default_rng(0).normal(size=(100, 1, 8))
    small("cnn", max_passes=2).fit(x[:50], np.arange(50) % 2).predict(x[50:])
    assert len(seen) == 41  # 18% are set aside


def test_front_ends():
    names = "F3 F4 T7 T8 P3 P4".split()
    epochs = simulate(4, names=names, sfreq=200, artifacts="mains")
    data = epochs.get_data()
    pairs = BipolarTransformer(band=None).fit_transform(epochs)
    assert_allclose(pairs[:, [0, 5]], data[:, [0, 1]] - data[:, [2, 5]])
    filtered = BipolarTransformer(epochs.info).fit_transform(data)
    assert np.diff(filtered).std() < 0.7 * np.diff(pairs).std()
    with pytest.raises(ValueError, match="F3-T3"):
        BipolarTransformer().fit(simulate(4))
    quarter = np.sin(np.pi / 2 * np.arange(4096))[None, None]
    assert spectrograms(quarter, 129)[0, 0].mean(axis=1).argmax() == 64
    loss = focal_loss(torch.tensor([[0.8, 0.2]]).log(), torch.tensor([0]), 2)
    assert loss.item() == pytest.approx(-(0.2**2) * np.log(0.8), rel=1e-4)


@pytest.mark.parametrize("split", ["stratified", "subject", "nested"])
def test_no_route_beats_chance_on_shuffled_labels(split):
    subjects = [shuffled(simulate(120, seed)) for seed in range(2)]
    # A single neighbour scores 1 on any trial that it has seen, even cleaned.
    decoders = ["linear", KNeighborsClassifier(1), small("cnn", max_passes=3)]
    denoiser = AEDenoise("cae", fit_params={"max_passes": 1, "batch_size": 256}, rng=0)
    result = evaluate_decoding(subjects, denoiser, decoders, split=split, n_splits=2)
    assert_allclose(result.to_data_frame()[["auc", "accuracy"]], 0.5, atol=0.11)


@pytest.mark.parametrize("split", ["stratified", "subject", "nested"])
def test_denoisers_are_fitted_inside_the_fold(split):
    subjects = [simulate(20, seed) for seed in range(2)]
    everything = {x for own in subjects for x in own.get_data()[:, 0, 0]}
    Spy.calls.clear()
    evaluate_decoding(subjects, Spy(), split=split, n_splits=2, lengths=[0.2])
    assert all(given <= seen or not given & seen for seen, given, _ in Spy.calls)
    unseen = [given for seen, given, _ in Spy.calls if not given & seen]
    assert set().union(*unseen) == everything
    assert {n_times for *_, n_times in Spy.calls} == {21}  # cut before cleaning


def test_harm_is_found_and_no_change_is_none():
    subjects = {
        "a": simulate(),
        "b": simulate(rng=1).reorder_channels(["Pz", "PO7", "Cz"]),
    }
    subjects["b"].rename_channels({"Cz": "EEG CZ-REF"})
    denoisers = {
        "same": FunctionTransformer(),
        "$\\x$": FunctionTransformer(lambda x: x[..., :10]),  # only the baseline
    }
    result = evaluate_decoding(subjects, denoisers, lengths=[0.04, 0.6])
    table = result.to_data_frame().set_index(["denoiser", "length"])
    assert (
        table.loc[("none", 0.6), "auc"] > 0.9 > 0.7 > table.loc[("none", 0.04), "auc"]
    )
    assert not table.loc["same"].filter(like="change").to_numpy().any()
    assert table.loc[("$\\x$", 0.6), "auc_change_high"] < -0.2
    assert list(result.to_data_frame(by="subject")["subject"]) == ["a"] * 6 + ["b"] * 6
    confusion = result.confusion()
    assert_allclose(confusion["recall"], np.diag(confusion["matrix"]) / 60)
    assert confusion["recall"].mean() == pytest.approx(
        table.loc[("none", 0.6), "accuracy"]
    )
    assert "across trials" in str(result)
    fig = result.plot()
    fig.canvas.draw()
    assert len(fig.axes[2].lines) == 3
    plt.close(fig)


def test_any_estimator_and_many_subjects():
    subjects = [simulate(24, seed, conditions=list("abc")) for seed in range(5)]
    decoders = {
        "flat": RidgeClassifier(1e4),
        "mne": make_pipeline(mne.decoding.Vectorizer(), KNeighborsClassifier()),
    }
    result = evaluate_decoding(subjects, [], decoders, split="subject")
    assert result.to_data_frame()["auc"].min() > 0.7
    assert "across subjects" in str(result)


def test_measures_agree_with_scikit_learn():
    rng = np.random.default_rng(0)
    y = rng.choice(3, 200, p=[0.6, 0.3, 0.1])
    scores = (np.eye(3)[y] + rng.normal(size=(200, 3))).round(1)
    predicted = scores.argmax(axis=1)
    found = score(
        predicted, scores, [np.flatnonzero(y == k)[None] for k in range(3)], 1
    )
    fpr, tpr, _ = metrics.roc_curve(y == 1, scores[:, 1], drop_intermediate=False)
    expected = [
        metrics.accuracy_score(y, predicted),
        metrics.balanced_accuracy_score(y, predicted),
        metrics.roc_auc_score(np.eye(3)[y], scores),
        tpr[fpr <= 0.05].max(),
    ]
    assert_allclose(np.ravel(list(found.values())), expected)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"denoisers": "nope"}, "kind must be"),
        ({"denoisers": [3]}, "transformer"),
        ({"decoder": "nope"}, "cnn_lstm"),
        ({"split": "subject"}, "two Epochs"),
        ({"split": "nope"}, "nested"),
        ({"n_splits": 11}, "10 trials of 'other'"),
        ({"lengths": [5]}, "lengths"),
        ({"positive": "nope"}, "target"),
        ({"epochs": np.zeros((9, 2, 9))}, "Epochs"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        evaluate_decoding(**{"epochs": simulate(20), "denoisers": []} | options)


def test_several_people_are_not_fitted_as_one_recording(make_raw, monkeypatch):
    fitted, fit = [], AEDenoise.fit
    monkeypatch.setattr(
        AEDenoise, "fit", lambda ae, inst: fitted.append(inst) or fit(ae, inst)
    )
    notes = mne.Annotations(np.arange(1, 11), 0, ["a", "b"] * 5)
    people = [mne.Epochs(make_raw(rng=i).set_annotations(notes)) for i in range(3)]
    evaluate_decoding(people, "pca", split="subject")
    assert sorted({tuple(map(len, own)) for own in fitted}) == [(10,), (10, 10)]
