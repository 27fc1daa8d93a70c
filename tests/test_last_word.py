"""The user's choices: components, ``eyes="always"`` and a calibration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_ae_denoise import AEDenoise, read_ae_denoise
from mne_ae_denoise.report._figures import model_facts

from .conftest import CAP
from .helpers import field, kept, over_budget, plus
from .kinds.test_unet_eyes import ACROSS, CUES, UP, blinks, glances, pattern, pulses


@pytest.fixture(scope="module")
def rest(make_cap):
    return make_cap()[0]


@pytest.fixture(scope="module")
def noisy(rest):
    return plus(rest, blinks(rest.times) + glances(rest.times))


@pytest.fixture(scope="module", params=["unet", "spatial"])
def kind(request):
    return request.param


@pytest.fixture
def ae(kind, noisy):
    return AEDenoise(kind, rng=0).fit(noisy)


def test_what_is_not_named_stays(ae, noisy):
    lids, gaze = blinks(noisy.times), glances(noisy.times)
    for names, goes, stays in (
        (["blinks", 0], lids, gaze),
        (["saccades", 1], gaze, lids),
    ):
        by_name, by_number = (
            ae.get_artifacts(noisy, exclude=[name]).get_data() for name in names
        )
        assert_array_equal(by_name, by_number)
        assert kept(goes, by_name) > 0.7 and abs(kept(stays, by_name)) < 0.1
    live = ae.stream(noisy.info, 1.0, exclude=[0]).push(noisy.get_data(stop=1408))
    taken = noisy.get_data(stop=1280) - live[:, 128:]
    assert kept(lids[:, :1280], taken) > 0.7 > 0.1 > kept(gaze[:, :1280], taken)


def test_the_loss_follows_exclude(ae):
    whole = max(ae.loss_.values())
    ae.exclude = ["blinks"]
    assert 0 < max(ae.loss_.values()) < whole
    ae.exclude = []
    assert max(ae.loss_.values()) == 0


def test_pictures_and_sources_take_picks(ae, noisy):
    ae.exclude = ["blinks"]
    for picks in (1, "saccades", [1], "AE001", slice(1, 2)):
        assert ae.get_sources(noisy, picks).ch_names == ["AE001"]
    (ax, *_) = ae.plot_components([1]).axes
    assert ax.get_title() == "AE001: saccades" and "stays" in ax.texts[-1].get_text()
    head = ae.plot_properties(noisy, picks=1).axes[0]
    assert head.get_title("left").startswith("AE001: saccades")


def test_wrong_choices(ae, kind, noisy):
    for exclude in (["blink"], [True], [1.5]):
        with pytest.raises(ValueError, match="exclude must list"):
            ae.apply(noisy, exclude=exclude)
    with pytest.raises(ValueError, match=r"no component 9, only: 0 \(blinks\), 1"):
        ae.apply(noisy, exclude=[9])
    with pytest.raises(ValueError, match="eyes must be"):
        AEDenoise(kind, eyes="never")
    with pytest.raises(ValueError, match="needs kind='spatial', or 'unet' from"):
        AEDenoise("cae", eyes="always")
    with pytest.raises(ValueError, match="only once"):
        AEDenoise(max_loss=0.1, fit_params={"max_loss": 0.2})


@over_budget
def test_a_declined_candidate_goes_when_it_is_named(kind, rest):
    steps = np.outer(field(rest, "C4", 0.07), 2 * glances(rest.times)[CAP.index("F7")])
    raw = plus(rest, blinks(rest.times) + steps)
    ae = AEDenoise(kind, rng=0).fit(raw)
    assert ae.components_[1]["name"] == "candidate 1" and ae.components_[1]["score"] > 1
    before = max(ae.loss_.values())
    assert kept(steps, ae.get_artifacts(raw, exclude="eye").get_data()) < 0.4
    ae.exclude += [1]
    assert kept(steps, ae.get_artifacts(raw).get_data()) > 0.8
    assert max(ae.loss_.values()) > before
    with pytest.warns(RuntimeWarning, match="No saccades were found"):
        ae.get_artifacts(raw, exclude="saccades")


@over_budget
def test_small_gaze_shifts_go_with_a_calibration(rest, make_cap, tmp_path):
    other = make_cap(duration=120.0)[0].crop(60, None)
    other = plus(other, blinks(other.times) + 4 * glances(other.times))
    shifts = 0.15 * glances(rest.times)  # 15 µV from F7 to F8
    sides = field(rest, "P7", 0.06) - field(rest, "P8", 0.06)
    n2pc = 2e-6 * np.outer(sides, pulses(rest.times, CUES + 0.25, 0.03))
    raw, found = plus(rest, blinks(rest.times) + shifts), {}
    for kind in ("unet", "spatial"):
        ae = AEDenoise(kind, eyes="always", rng=0).fit(raw, calibration=other)
        ae = read_ae_denoise(ae.save(tmp_path / kind) and tmp_path / kind)
        assert "calibration: blinks + saccades, eyes: always" in repr(ae)
        assert model_facts(ae, 1)["Calibration"] == "blinks + saccades"
        out, less, more = (
            ae.apply(plus(raw, x)).get_data() for x in (0, -shifts, n2pc)
        )
        assert abs(kept(shifts, out - less)) < 0.15
        found[kind] = kept(n2pc, more - out)
    assert found["unet"] > found["spatial"] - 0.02


def test_patterns_can_be_given_and_are_part_of_the_key(kind, noisy, ae):
    given = {
        "blinks": pattern(UP),
        "saccades": dict(zip(CAP, pattern(ACROSS), strict=True)),
    }
    own = AEDenoise(kind, rng=0).fit(noisy, calibration=given)
    assert own.cache_entry_ != ae.cache_entry_
    order = [CAP.index(name) for name in own.ch_names]
    wanted = np.abs([pattern(UP), pattern(ACROSS)]).T[order]
    assert_allclose(np.abs(own.get_components("eye")), wanted, atol=1e-6)
    assert "calibration" not in repr(AEDenoise.from_cache(noisy.info, kind))


@pytest.mark.filterwarnings("ignore:A slow wave")
def test_a_calibration_that_does_not_fit(noisy, rest):
    ae = AEDenoise("spatial", cache=False)
    with pytest.raises(ValueError, match="missing, bad or flat in the calibration: Cz"):
        ae.fit(noisy, calibration=noisy.copy().drop_channels("Cz"))
    with pytest.raises(ValueError, match="shows no clear blinks or saccades"):
        ae.fit(noisy, calibration=rest)
    with pytest.raises(ValueError, match="there are 19 good EEG channels"):
        ae.fit(noisy, calibration={"blinks": np.arange(5.0)})
    lopsided = blinks(rest.times) * (1 + pattern(ACROSS))[:, None]
    for other in (
        noisy.copy().set_eeg_reference(),
        plus(rest, lopsided + glances(rest.times)),
    ):
        with pytest.warns(RuntimeWarning, match="another person, cap or reference"):
            ae.fit(noisy, calibration=other)


def test_choices_are_saved(noisy, tmp_path):
    ae = AEDenoise(max_loss=0.1, rng=0).fit(noisy)
    ae.exclude = [0, "muscle"]
    read = read_ae_denoise(ae.save(tmp_path / "a.h5") and tmp_path / "a.h5")
    assert (read.exclude, read.max_loss, read.loss_) == (ae.exclude, 0.1, ae.loss_)
    assert "max_loss: 0.1, removes: 0 + muscle" in repr(read)
    assert read.components_ == ae.components_
