import mne
import pytest
import torch
from torch import nn

from mne_ae_denoise._nn.training import (
    minibatches,
    seeded,
    train,
)
from pretrained.training.checkpoints import train_resumably

X = torch.linspace(-1, 1, 40).reshape(20, 2)
Y = X.sum(1, keepdim=True)


def loss(module, batch):
    return nn.functional.mse_loss(module(batch[0]), batch[1])


def run(train=train, **options):
    with seeded(0):
        module = nn.Sequential(nn.Linear(2, 8), nn.Dropout(0.1), nn.Linear(8, 1))
    options = {"max_passes": 6, "seed": 0, "learning_rate": 0.02} | options
    batches = lambda rng: minibatches(X, Y, size=8, rng=rng)  # noqa: E731
    return module, train(module, batches, loss, **options)


def test_learns_and_follows_the_schedule():
    steps = []
    module, history = run(
        max_passes=20, learning_rate=lambda i: steps.append(i) or 0.02
    )
    assert steps == list(range(60))
    assert loss(module, (X, Y)) < history["train"][0] / 20
    assert not module.training


def test_stops_early_with_the_best_weights():
    module, history = run(validation=lambda: [(X, -Y)], patience=3, max_passes=50)
    assert len(history["validation"]) == 4
    assert loss(module, (X, -Y)).item() == history["validation"][0]


def test_resumes_exactly(tmp_path):
    def interrupt(history):
        if len(history["train"]) == 3:
            raise KeyboardInterrupt

    options = {"learning_rate": lambda step: 0.1 / (1 + step), "clip_norm": 0.5}
    options |= {"train": train_resumably, "recipe": {}}
    wanted, history = run(checkpoint=tmp_path / "unbroken.npz", **options)
    with pytest.raises(KeyboardInterrupt):
        run(checkpoint=tmp_path / "state.npz", after_pass=interrupt, **options)
    resumed = run(checkpoint=tmp_path / "state.npz", after_pass=interrupt, **options)
    assert resumed[1] == history
    assert torch.equal(resumed[0](X), wanted(X))


@pytest.mark.parametrize("change", [{"seed": 2}, {"recipe": {"rate": 2}}], ids=str)
def test_another_seed_or_recipe_is_not_resumed(tmp_path, change):
    options = {"checkpoint": tmp_path / "state.npz", "recipe": {"rate": 1}}
    run(train_resumably, **options)
    with pytest.raises(ValueError, match="state.npz was made with another (seed|rate)"):
        run(train_resumably, **options | change)


def test_divergence_is_an_error():
    with pytest.raises(RuntimeError, match="diverged"):
        run(learning_rate=1e30)


@pytest.mark.parametrize("level", ["info", "warning"])
def test_progress_bar_obeys_the_log_level(capsys, level):
    with mne.use_log_level(level):
        run()
    assert ("Training" in capsys.readouterr().err) == (level == "info")
