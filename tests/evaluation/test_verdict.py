"""Cautions are ranked, and their remedies do not contradict each other."""

from mne_ae_denoise.evaluation._verdict import Finding, distinct, headline, rank

LOSS = Finding("Lost.", "loss", 0.12, "Fit with a lower max_loss.")
BLINKS = Finding("Blinks are left.", "eyes", 0.9, "Reject the trials.")
REMAIN = "Half of each blink remains. Raise max_loss."
BUDGET = "It exceeds max_loss=0.05: 9% delta. Use a lower strength."


def test_the_most_harmful_comes_first():
    untrusted = Finding("Damaged.", "untrusted", 0.88)
    cautions, notes = rank([Finding("Fine."), LOSS, BLINKS, untrusted], ["Odd."])
    assert [text.split(".")[0] for text in cautions] == [
        "Damaged",
        "Blinks are left",
        "Odd",
        "Lost",
    ]
    assert notes == ["Fine."]


def test_nobody_is_told_to_clean_both_more_and_less():
    assert rank([LOSS], [])[0] == ["Lost. Fit with a lower max_loss."]
    for findings, warnings in [
        ([LOSS], [REMAIN]),
        ([LOSS, BLINKS], []),
        ([], [BUDGET, REMAIN]),
    ]:
        cautions, _ = rank(findings, warnings)
        assert len(cautions) == 2 and "lower" not in " ".join(cautions)


def test_a_warning_is_a_caution_unless_a_finding_says_the_same():
    assert rank([], [REMAIN])[0] == [REMAIN] and rank([], [BUDGET])[0] == [BUDGET]
    assert len(rank([BLINKS], [REMAIN])[0]) == len(rank([LOSS], [BUDGET])[0]) == 1
    for losses, matters in {
        "9% gamma": False,
        "8% above 27 Hz": False,
        "8% at 30 to 60 Hz": False,
        "7% below 3 Hz, 8% above 27 Hz": True,
        "7% at 13 to 27 Hz": True,
        "7%": True,
    }.items():
        warning = f"It exceeds max_loss=0.05: {losses}. Do less."
        assert bool(rank([], [warning], (0.1, 30))[0]) == matters
    assert distinct(["In 12% at C3.", "In 14% at C3.", "In 12% at C4."]) == [
        "In 12% at C3.",
        "In 12% at C4.",
    ]


def test_a_verdict_without_cautions_still_says_that_eyes_are_left():
    assert "eye artifacts are left" in headline(
        0, {"blink": 0.78, "saccade": float("nan")}
    )
    assert headline(0, {"blink": 0.1, "saccade": float("nan")}) == "No harm was found."
