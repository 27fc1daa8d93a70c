"""Training runs the chain that ``apply`` runs, and its loss is the two errors."""

import mne
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from mne_ae_denoise import AEDenoise
from mne_ae_denoise._utils.electrodes import canonical_names
from mne_ae_denoise.kinds.unet._4_network.model import CLASSES
from pretrained.training import examples, losses
from pretrained.training.train_unet import default_networks


@pytest.mark.parametrize("style", ["raw", "average", "epochs"])
def test_an_example_is_cleaned_as_a_users_data_are(
    style, make_cap, tmp_path, short_probe
):
    inst = make_cap("blink", "muscle", duration=30.0)[0]
    inst.reorder_channels(sorted(inst.ch_names))
    if style == "average":
        inst.set_eeg_reference()
    if style == "epochs":
        inst = mne.make_fixed_length_epochs(inst, 1.0, preload=True)
    batch = inst.get_data().reshape(-1, len(inst.ch_names), len(inst.times))
    kind = examples.fit_unet(canonical_names(inst.ch_names), batch, 0)
    assert kind.eyes.has_blinks()
    example = examples.Example(kind, batch, batch, batch, True, style == "epochs")
    examples.write_example(tmp_path / "example.npz", example)
    example = examples.read_example(tmp_path / "example.npz", default_networks())

    in_training = example.removed(batch, example.kind.caution)
    assert in_training.requires_grad
    ae = AEDenoise(cache=False, rng=0).fit(inst)
    for name, part in zip(CLASSES, in_training.detach().numpy(), strict=True):
        in_use = ae.get_artifacts(inst, exclude=[name]).get_data()
        assert_allclose(part.reshape(in_use.shape), in_use, atol=2e-8)
    assert np.all(in_training.detach().abs().amax((1, 2, 3)).numpy() > 2e-7)


class Taking(examples.Example):
    """Stands in for the chain: it takes a fixed share of everything, as eyes."""

    def removed(self, batch, caution):
        shares = torch.tensor([caution, 0, 0])[:, None, None, None]
        return shares * torch.tensor(batch, dtype=torch.float32)


def errors_of(share, is_clean, size=1.0):
    rng = np.random.default_rng(0)
    x, probe, eye = rng.standard_normal((3, 4, 4000))
    artifacts = np.array([size * eye, 0 * x, 0 * x])
    example = Taking(None, x, artifacts, probe / 10, is_clean, False)
    return losses.errors(example, example.crop(rng), share)


@pytest.mark.parametrize("is_clean", [True, False])
def test_taking_more_trades_one_error_for_the_other(is_clean):
    none, half = (errors_of(share, is_clean, size=5) for share in (0.0, 0.5))
    assert half.left < 0.8 * none.left
    assert_allclose([none.eyes, half.eyes], [1, 0.5], atol=0.03)
    assert none.taken.max() < 0.04
    assert_allclose(half.taken, 0.5, atol=0.1)


def test_only_a_clean_recording_has_to_stay():
    clean, real = (errors_of(0.5, is_clean, size=0) for is_clean in (True, False))
    assert clean.left > 1 and clean.noise == 0
    assert real.left < 0.04 and 0 < real.noise < errors_of(0.0, False).noise / 2
