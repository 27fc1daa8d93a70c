from dataclasses import asdict, replace

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_ae_denoise import read_removal_log


@pytest.fixture(scope="module")
def ae(make_ae, make_raw):
    return make_ae().fit(make_raw())


def test_figures_match_the_data(ae, raw, monkeypatch):
    monkeypatch.setattr("mne_ae_denoise._engine.applying._BLOCK_SECONDS", 2.3)
    before, log = raw.get_data().reshape(8, 24, 64), ae.get_removal_log(raw)
    after = ae.apply(raw).get_data().reshape(8, 24, 64)
    np.testing.assert_equal(asdict(log), asdict(ae.removal_log_))
    power = ((before - after) ** 2).mean(-1)
    assert log.ch_names == raw.ch_names
    assert_allclose(log.level, np.median(after.std(-1), axis=1))
    assert_allclose(log.removed[0] * log.level, np.sqrt(power).T, rtol=1e-5)
    assert_allclose(
        log.power_removed, (before - after).var(-1).sum() / before.var(-1).sum()
    )
    row = log.to_data_frame().query("channel == 'Cz' and onset == 1").iloc[0]
    assert (row["duration"], row["other"]) == (0.5, log.removed[0, 2, 3])


def test_marks_that_would_move_the_events_are_named(ae, raw):
    def event_with_marks(date):
        own = raw.copy().set_meas_date(date)
        own.set_annotations(mne.Annotations(4, 0, "event")).crop(3)
        own.set_annotations(own.annotations + ae.get_removal_log(own).to_annotations())
        return own.annotations.onset.tolist()

    with pytest.warns(RuntimeWarning, match="3 s too late.*set_meas_date"):
        assert event_with_marks(None) == [7]
    assert event_with_marks(0) == [4]


@pytest.mark.filterwarnings("ignore:The Raw is cropped")
@pytest.mark.parametrize("date", [None, 1e9])
def test_annotations_land_on_the_damage(ae, raw, date, tmp_path):
    raw.set_meas_date(date).crop(3)
    raw[0, 140] = 0.7
    raw[1, 520:630] = 0.187
    ae.get_removal_log(raw, strength=0).save(tmp_path / "a-removal.h5")
    raw.set_annotations(read_removal_log(tmp_path / "a-removal.h5").to_annotations())
    marked = np.isnan(raw.get_data(0, reject_by_annotation="NaN")[0])
    assert_array_equal(np.flatnonzero(marked), np.r_[128:192, 512:640])


def test_a_large_removal_is_untrusted_unless_it_is_eye(ae, raw):
    log = ae.get_removal_log(raw)
    assert len(log.to_annotations()) == 0
    log.removed[0, 4, 0] = 30
    assert log.to_annotations().onset.tolist() == [2]
    assert len(log.to_annotations(threshold=40)) == 0
    assert len(replace(log, classes=["eye"]).to_annotations()) == 0


def test_marks_follow_the_output(ae, raw):
    log = ae.get_removal_log(raw)
    log.removed[0, :, 0] = 30  # a steady loss, and large hum
    assert not log.get_untrusted().any()
    log.removed[0, 4, 0] = 300
    assert not replace(log, classes=["line"]).get_untrusted().any()
    raw[3] = raw[3][0] + 2e-3 * np.exp(-(((raw.times - 6.25) / 0.2) ** 2))
    left = ae.get_removal_log(raw, strength=0)
    assert left.get_untrusted()[12] and left.get_untrusted().sum() <= 3
    assert not left.get_untrusted(threshold=1000).any()
    left.damaged[:5] = True
    with pytest.warns(RuntimeWarning, match=r"\d\d% of the recording is too damaged"):
        left.to_annotations()


def test_epochs(ae, raw, tmp_path):
    raw[0, 300] = 0.7
    log = ae.get_removal_log(mne.make_fixed_length_epochs(raw))
    assert np.flatnonzero(log.get_untrusted()).tolist() == [2]
    assert "1 of 12 epochs untrusted" in repr(log)
    assert log.to_data_frame().query("damaged")["epoch"].tolist() == [2]
    with pytest.raises(ValueError, match="epochs.drop"):
        log.to_annotations()
    log.save(tmp_path / "a.h5")
    np.testing.assert_equal(asdict(read_removal_log(tmp_path / "a.h5")), asdict(log))


@pytest.mark.parametrize(("exclude", "n_axes"), [(None, 3), ([], 1)])
def test_plot(ae, raw, exclude, n_axes):
    log = ae.get_removal_log(raw, exclude=exclude)
    fig = replace(log, ch_names=[r"$\x$"] * 8).plot()
    fig.canvas.draw()
    assert len(fig.axes) == n_axes
