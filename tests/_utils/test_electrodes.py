import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mne_ae_denoise._utils.electrodes import (
    canonical_names,
    electrode_positions,
    standard_montage,
)

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=60)
OLD = {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}
MODERN = [
    name
    for name in standard_montage("standard_1005").ch_names
    if name not in OLD.values()
]
FORMS = ["{}", "{}.", "{}..", "EEG {}", "EEG {}-REF", "EEG {}-Ref", "{}-LE", " {} "]


@seeded
@given(
    st.lists(st.sampled_from([*OLD, *MODERN]), min_size=1, max_size=20, unique=True),
    st.randoms(use_true_random=False),
)
def test_every_spelling_gives_the_modern_name(names, random):
    spelt = []
    for name in names:
        name = random.choice([name, OLD.get(name, name)])
        name = random.choice([name, name.upper(), name.lower()])
        spelt.append(random.choice(FORMS).format(name))
    assert canonical_names(spelt) == names


@seeded
@given(
    st.lists(
        st.text(max_size=6)
        | st.text("aA. ()", max_size=6)
        | st.sampled_from(["T3", "T7", "t7", "T7 (T3)", "EEG T7", "B1", "C3", "c3"]),
        unique=True,
    ),
    st.data(),
)
def test_keys_are_unique_and_independent_of_order(names, data):
    keys = dict(zip(names, canonical_names(names), strict=True))
    assert len(set(keys.values())) == len(names)
    shuffled = data.draw(st.permutations(names))
    assert canonical_names(shuffled) == [keys[name] for name in shuffled]


@pytest.mark.parametrize(
    ("names", "keys"),
    [
        (["FP1-F7", "EEG T3-T5", "Fp1"], ["Fp1-F7", "T7-P7", "Fp1"]),
        (["EXG 0", "EXG 1", "EEG 001"], ["exg0", "exg1", "001"]),
        (["T3", "T7"], ["T7 (T3)", "T7"]),
        (["C3", "C4", "E1", "E2"], ["C3", "C4", "e1", "e2"]),
    ],
)
def test_keys_stay_as_saved_models_hold_them(names, keys):
    assert canonical_names(names) == keys


def test_biosemi_c3_is_not_10_20_c3():
    names = standard_montage("biosemi128").ch_names
    assert not set(canonical_names(names)) & set(MODERN)
    assert electrode_positions(mne.create_info(names, 100.0, "eeg")) == {}


def test_positions_from_names_are_those_of_the_standard_montage():
    info = mne.create_info(["Fp1", "T7", "Cz"], 100.0, "eeg")
    info.set_montage(standard_montage("colin27_1020"))
    names = ["EEG FP1-REF", "T3", "Cz..", "A2-A1", "Oz"]
    found = electrode_positions(mne.create_info(names, 100.0, ["eeg"] * 4 + ["eog"]))
    assert list(found) == names[:3]
    np.testing.assert_allclose(
        list(found.values()), [ch["loc"][:3] for ch in info["chs"]], atol=1e-6
    )


def test_a_montage_wins_over_names():
    info = mne.create_info(["C3", "C4", "Cz"], 100.0, "eeg")
    info.set_montage(standard_montage("biosemi128"), on_missing="ignore")
    found = electrode_positions(info)
    assert list(found) == ["C3", "C4"]
    assert found["C3"][0] > 0  # BioSemi's C3 is on the right


def test_a_few_10_05_names_among_many_are_not_trusted():
    info = mne.create_info(["Cz", "1", "2", "3"], 100.0, "eeg")
    assert electrode_positions(info) == {}
