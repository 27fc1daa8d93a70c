import mne
import numpy as np
import torch
from torch.nn import functional

from mne_ae_denoise import AEDenoise, compare
from mne_ae_denoise._nn.training import seeded
from mne_ae_denoise.kinds.cae import Network


def test_fused_layers_are_the_published_ones():
    def convolve(x, layer):
        return functional.conv1d(x, layer.weight, padding="same")

    with seeded(0):
        net, x = Network(), torch.randn(3, 1, 700)
    y = functional.avg_pool1d(convolve(x, net.encode1), 7)
    y = functional.avg_pool1d(convolve(y, net.encode2), 5)
    assert y.shape == (3, 5, 20)
    y = convolve(y.repeat_interleave(5, -1), net.decode2)
    y = convolve(y.repeat_interleave(7, -1), net.decode1)
    torch.testing.assert_close(net(x), y)


def test_the_filter_does_what_the_network_does(make_raw):
    raw = make_raw(("Fp1", "Cz", "T7", "O2"), sfreq=250.0)
    options = {"max_passes": 15, "batch_size": 8}
    filtered, direct = (
        AEDenoise("cae", fit_params=options | {"as_filter": choice}, rng=0, cache=False)
        .fit(raw)
        .apply(raw.copy())
        .filter(None, 12)  # above this, the network adds aliases
        .get_data()
        for choice in (True, False)
    )
    assert np.std(filtered - direct) < 0.1 * np.std(filtered)
    slow = raw.filter(None, 12).get_data()
    assert np.std(filtered - slow) < 0.15 * np.std(slow)


def test_beats_pca_on_held_out_real_trials(data_dir):
    from sklearn.decomposition import PCA

    raw = mne.io.read_raw(data_dir / "erp/eeglab_attention_raw.fif.gz", preload=True)
    raw.pick("eeg").pick(raw.ch_names[::3])
    epochs = mne.Epochs(raw, event_id="target", tmax=0.6, preload=True)
    train, test = epochs[:56], epochs[56:]
    ae = AEDenoise("cae", rng=0, cache=False).fit(train)
    assert len(ae.history_["train"]) < 200
    pca = PCA(0.95).fit(np.vstack(train.get_data()))
    flat = pca.inverse_transform(pca.transform(np.vstack(test.get_data())))
    after = {"cae": ae.apply(test.copy()), "pca": flat.reshape(test.get_data().shape)}
    table = compare(test, after).to_data_frame().set_index("method")
    assert table.snr_shift["cae"] > table.snr_shift["pca"] > 0
    assert table.amplitude_kept["cae"] > 0.9
