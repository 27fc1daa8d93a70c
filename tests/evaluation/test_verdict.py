"""One verdict of three, from findings whose remedies do not contradict each other."""

import pytest

from mne_ae_denoise._utils.findings import Finding
from mne_ae_denoise.evaluation._pair import Pair
from mne_ae_denoise.evaluation._verdict import decide, judge_warnings

LOSS = Finding("Lost.", "loss", "Fit with a lower max_loss.", size=0.3)
BLINKS = Finding("Blinks are left.", "eyes left", "Reject them.", size=0.4)
NOTE = Finding("Usual.", "local loss")
DOUBT = Finding("Too short.", "unknown", "Audit more.")


@pytest.fixture
def passed_on(make_cap):
    """For a cleaning that leaves P3 too large."""
    raw, _ = make_cap()
    pair = Pair(raw, raw.copy().apply_function(lambda x: 4 * x, "P3"), raw.ch_names)
    return lambda said, found=(): list(judge_warnings(said, found, pair, (0.1, 30)))


def test_the_three_ratings():
    good, unsure, look = map(decide, ([NOTE], [DOUBT], [LOSS, NOTE, DOUBT]))
    assert good == dict(rating="good", findings=[], cautions=[], notes=[NOTE])
    assert unsure == dict(rating="cannot tell", findings=[DOUBT], cautions=[], notes=[])
    assert look == dict(
        rating="look", findings=[LOSS], cautions=[LOSS], notes=[NOTE, DOUBT]
    )


def test_the_most_harmful_comes_first():
    damage = Finding("Damaged.", "untrusted", "Reject it.", size=0.2)
    found = decide([Finding("Odd."), BLINKS, damage])["cautions"]
    assert found == [damage, BLINKS, "Odd."]


def test_nobody_is_told_to_clean_both_more_and_less():
    cautions = decide([LOSS, BLINKS])["cautions"]
    assert len(cautions) == 2 and "lower" not in " ".join(cautions)


def test_a_warning_counts_by_its_facts_and_not_by_its_words(passed_on):
    assert passed_on([LOSS, "Odd."]) == [LOSS, "Odd."]
    assert passed_on([BLINKS], [BLINKS]) == []
    for facts, matters in [
        (dict(size=0.06, limit=0.05), False),
        (dict(size=0.3, band=(27, 57)), False),
        (dict(size=0.3, band=(13, 27)), True),
    ]:
        assert bool(passed_on([Finding("x", "loss", "y", **facts)])) == matters
    twice = [Finding(f"{n}%", "damage", "y", channels=["C3"]) for n in (12, 14)]
    assert passed_on(twice) == twice[1:]


@pytest.mark.parametrize(("name", "rating"), [("Fp1", "good"), ("P3", "look")])
def test_a_suspect_channel_is_judged_after_cleaning(passed_on, name, rating):
    suspect = Finding("Seems bad.", "suspect channels", "Mark it.", channels=[name])
    verdict = decide(passed_on([suspect]))
    assert verdict["rating"] == rating
    assert len(verdict["cautions"] + verdict["notes"]) == 1
