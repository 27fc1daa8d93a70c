import pytest
from numpy.testing import assert_allclose


@pytest.mark.parametrize(
    ("options", "band"),
    [({}, (4, 45)), ({"l_freq": 0.5, "h_freq": 64}, (0.5, None))],
)
def test_matches_mne_across_blocks_and_removes_offsets(
    make_ae, make_raw, options, band
):
    raw = make_raw(("Fp1", "O2"), 150.0).apply_function(lambda x: x + 0.06)
    wanted = raw.copy().filter(*band, method="iir").get_data(tmin=10, tmax=140)
    out = make_ae("bandpass", fit_params=options).fit(raw).apply(raw)
    assert_allclose(out.get_data(tmin=10, tmax=140), wanted, atol=1e-8)
    assert abs(out.get_data()).max() < 5e-4


@pytest.mark.parametrize("options", [{"l_freq": 64}, {"h_freq": 3}, {"order": 0}])
def test_bad_options(make_ae, raw, options):
    with pytest.raises(ValueError, match=f"{next(iter(options))}.*must be"):
        make_ae("bandpass", fit_params=options).fit(raw)
