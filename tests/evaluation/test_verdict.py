"""One verdict of three, from findings whose remedies do not contradict each other."""

from mne_ae_denoise._utils.findings import Finding
from mne_ae_denoise.evaluation._verdict import decide, judge_warnings

LOSS = Finding("Lost.", "loss", "Fit with a lower max_loss.", size=0.3)
BLINKS = Finding("Blinks are left.", "eyes left", "Reject the trials.", size=0.9)
NOTE = Finding("Usual.", "local loss")
DOUBT = Finding("Too short.", "unknown", "Audit more.")


def passed_on(said, found=()):
    return list(judge_warnings(said, found, (0.1, 30)))


def test_the_three_ratings():
    assert decide([NOTE], []) == ("good", [], [NOTE])
    unsure = decide([NOTE], [DOUBT])
    assert (unsure.rating, unsure.cautions) == ("cannot tell", [])
    assert unsure.reason == "Too short." and "cannot tell" in unsure.headline
    assert decide([LOSS], [DOUBT]) == ("look", [LOSS], [DOUBT])


def test_the_most_harmful_comes_first():
    untrusted = Finding("Damaged.", "untrusted", "Reject.")
    verdict = decide([NOTE, Finding("Odd."), LOSS, BLINKS, untrusted], [])
    said = [finding.what for finding in verdict.cautions]
    assert said == ["Damaged.", "Blinks are left.", "Lost.", "Odd."]
    assert verdict.reason == "Damaged. (3 more)" and verdict.notes == [NOTE]


def test_nobody_is_told_to_clean_both_more_and_less():
    assert decide([LOSS], []).cautions == ["Lost. Fit with a lower max_loss."]
    cautions = decide([LOSS, BLINKS], []).cautions
    assert len(cautions) == 2 and "lower" not in " ".join(cautions)


def test_a_warning_counts_by_its_facts_and_not_by_its_words():
    assert passed_on([LOSS, "Odd."]) == [LOSS, "Odd."]
    assert passed_on([BLINKS], [BLINKS]) == []
    for facts, matters in [
        (dict(size=0.06), False),
        (dict(size=0.3, band=(27, 57)), False),
        (dict(size=0.3, band=(13, 27)), True),
    ]:
        assert bool(passed_on([Finding("x", "loss", "y", **facts)])) == matters
    twice = [Finding(f"{n}%", "damage", "y", channels=["C3"]) for n in (12, 14)]
    assert passed_on(twice) == twice[1:]
