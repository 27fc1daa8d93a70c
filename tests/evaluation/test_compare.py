import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from mne.stats.erp import compute_sme
from numpy.testing import assert_allclose, assert_array_equal

from mne_ae_denoise import (
    compare,
    compute_snr_gain,
    plot_snr_gain,
    simulate_epochs,
    simulate_raw,
)

NAMES = "Fp1 Fp2 F7 F8 T7 T8 Cz Pz O1 O2".split()


def simulate(rng=0, names=NAMES):
    return simulate_epochs(names, n_epochs=30, sfreq=100, erp_scale=4, rng=rng)


def scaled(epochs, factor):
    return epochs.copy().apply_function(lambda x: x * factor)


def halve_baseline(epochs):
    return scaled(epochs, np.where(epochs.times <= 0, 0.5, 1))


def texts(fig):
    fig.canvas.draw()
    return [text.get_text() for text in fig.findobj(plt.Text)]


@pytest.fixture(scope="module")
def pair():
    return simulate()


@pytest.fixture(scope="module")
def result(pair):
    noisy, clean = pair
    after = {
        "ideal": clean,
        "halved": halve_baseline(noisy),
        "$\\x$": scaled(noisy, 0.5),
    }
    return compare(noisy, after)


def test_cheats_are_exposed(result):
    table = result.to_data_frame().set_index("method")
    shown = ["snr_shift", "amplitude_kept", "evoked_power_gain"]
    assert_allclose(table.loc["halved", shown], [6.0206, 1, 0], atol=1e-4)
    assert_allclose(table.loc["$\\x$", shown], [0, 0.5, 0], atol=1e-9)
    assert table.loc["ideal", "evoked_power_gain"] > 1
    cautions = [line for line in str(result).splitlines() if "Caution" in line]
    assert len(cautions) == 2
    assert "halved gains in SNR" in cautions[0]
    assert "50% of its amplitude" in cautions[1]
    assert result.vote("halved", "before") == 9


def test_by_condition_and_channel(pair, result):
    noisy, clean = pair
    table = result.to_data_frame(by=["condition", "channel"])
    rows = table.query("condition == 'other' and method == 'ideal'")
    assert list(rows["channel"]) == NAMES
    gain = compute_snr_gain(noisy["other"], clean["other"])
    assert_allclose(rows["snr_gain"], gain.mean(axis=0))
    assert_allclose(rows["sme"], compute_sme(clean["other"], 0.01), rtol=0.03)
    assert "15 trial" in result.to_string(condition="other")


def test_subjects_won():
    noisy, clean = zip(*map(simulate, range(3)), strict=True)
    after = {
        "ideal": [*clean[:2], noisy[2]],
        "halved": list(map(halve_baseline, noisy)),
    }
    result = compare(noisy, after, clean)
    table = result.to_data_frame()
    assert list(table["won_snr_shift"]) == [0, 0, 3]
    assert list(table["won_evoked_power_gain"]) == [1, 2, 0]
    own = result.to_data_frame(by="subject").query("method == 'ideal'")
    assert list(own["rrmse"] == 0) == [True, True, False]
    assert table["rrmse"][1] == pytest.approx(own["rrmse"].mean())
    assert len(result.plot_shifts().axes) == 2


def test_output_of_other_tools(pair):
    noisy, clean = pair
    untouched = noisy.get_data()
    after = {
        "array": clean.get_data(),
        "rebuilt": mne.EpochsArray(clean.get_data(), clean.info, tmin=clean.tmin),
        "dropped": clean[::-1].drop([3, 4]).reorder_channels(NAMES[::-1]),
    }
    with pytest.warns(RuntimeWarning, match="28 of 30"):
        table = compare(noisy, after, clean).to_data_frame()
    assert table["rrmse"][0] > 0.2
    assert_allclose(table["rrmse"][1:], 0, atol=1e-12)
    assert_array_equal(noisy.get_data(), untouched)


def test_raw_cleaned_by_ica():
    noisy, clean = simulate_raw(NAMES, sfreq=100, artifacts="blink", rng=0)
    high = noisy.copy().filter(1, None)
    ica = mne.preprocessing.ICA(4, method="infomax", max_iter=30).fit(high, decim=3)
    blink = ica.find_bads_eog(high, "Fp1", measure="correlation", threshold=0.8)[0]
    after = {"ica": ica.apply(noisy.copy(), exclude=blink)}
    noisy.annotations.append(10.5, 1, "BAD")
    result = compare(noisy, after, clean)
    table = result.to_data_frame()
    assert table["n_trials"][0] == 29
    assert table["rrmse"][1] < table["rrmse"][0]
    with pytest.raises(ValueError, match="Epochs or Evoked"):
        result.plot_shifts()


def test_evoked_and_zeros(pair):
    evoked = pair[0].average()
    table = compare(evoked, {"half": evoked.data / 2}).to_data_frame()
    assert_allclose(table["amplitude_kept"], [1, 0.5])
    result = compare(pair[0], {"zeros": scaled(pair[0], 0)}, pair[1])
    assert "at 0% of its amplitude" in str(result)
    assert any("Not shown" in text for text in texts(result.plot_topomaps()))


def test_bad_input(pair, result):
    noisy, clean = pair
    with pytest.raises(TypeError, match="dict"):
        compare(noisy, clean)
    with pytest.raises(TypeError, match="must be Epochs"):
        compare(noisy, {"a": clean.average()})
    with pytest.raises(ValueError, match="same subjects"):
        compare([noisy, noisy], {"a": clean})
    with pytest.raises(ValueError, match="shape"):
        compare(noisy, {"a": np.zeros(3)})
    with pytest.raises(ValueError, match="target"):
        result.plot_shifts(condition="nope")


@pytest.mark.parametrize("plot", ["plot_distributions", "plot_shifts", "plot_topomaps"])
def test_every_plot_shows_the_amplitude_kept(result, plot):
    fig = getattr(result, plot)(condition="target")
    title = next(text for text in texts(fig) if text.startswith("$\\x$"))
    assert "amplitude kept: 50%" in title
    assert "evoked power / noise" in title
    if plot == "plot_topomaps":
        assert {round(ax.images[0].get_clim()[1], 2) for ax in fig.axes[:3]} == {6.02}


def test_map_from_names_says_what_it_leaves_out():
    noisy = simulate(names=[*(f"EEG {n}-REF" for n in NAMES), "$\\x$"])[0]
    noisy.set_montage(None).info["bads"] = ["EEG Cz-REF"]
    after = noisy.copy().apply_function(
        lambda x: x * np.where(noisy.times > 0, 2, 1), picks="EEG T7-REF"
    )
    fig = plot_snr_gain(noisy, after)
    assert "Not shown: $\\x$, EEG Cz-REF" in texts(fig)
    image = fig.axes[0].images[0]
    assert_allclose(image.get_clim(), [-6.0206, 6.0206], atol=1e-4)
    row, column = np.unravel_index(image.get_array().argmax(), (128, 128))
    assert column < 32 < row < 96  # on the left, halfway up


def test_map_of_few_or_unplaced_channels():
    noisy, clean = simulate(names=["Cz"])
    assert "Cz" in texts(plot_snr_gain(noisy.average(), clean.average()))
    with pytest.raises(ValueError, match="set_montage"):
        plot_snr_gain(*simulate(names=["EXG 0", "EXG 1"]))


def test_clean_trials_do_not_inflate_psnr():
    truth, _ = simulate_epochs(["Cz", "Pz"], n_epochs=20, rng=0)
    data = truth.get_data()
    error = 0.1 * np.ptp(data, axis=-1, keepdims=True) * (-1) ** np.arange(251)
    error[..., truth.times <= 0] -= error[..., truth.times <= 0].mean(-1, keepdims=True)
    half = data + error * (np.arange(20) % 2)[:, None, None]
    table = compare(truth, {"all": data + error, "half": half}, truth).to_data_frame()
    assert table["psnr"].tolist() == pytest.approx([300, 20, 23.01], abs=0.02)
    assert 20 < table["psnr_low"][2] < 23 < table["psnr_high"][2] < 26
