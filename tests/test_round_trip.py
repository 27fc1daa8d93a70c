"""What MNE or mne-bids reads from the source, it reads from our output.

Each seed draws a format and metadata, and writes them as other programs do.
"""

import json
import warnings

import edfio
import mne
import numpy as np
import pandas as pd
import pybv
import pytest
from mne.utils import check_version
from mne_bids import BIDSPath, read_raw_bids, write_raw_bids
from numpy.testing import assert_allclose

from mne_ae_denoise.cli import main

from .bids.helpers import validator_issues

EEG = ["Fp1", "F7", "Cz", "Pz", "O2"]
SFREQ, N_TIMES = 200.0, 2000
LABELS = ["go", "N/A", "None", "left/loud", "one, two", "é <b>", "7", "BAD_move"]
MARKERS = ["Stimulus,S  1", "Bad Interval,UserDefined", "SyncStatus,Sync On"]
MARKERS += ["New Segment,", "Comment,a\\1b", "Response,R 12"]
# Name, BIDS type, unit, and the numbers' typical size.
SENSORS = [("Temp", "TEMP", "degC", 36.6), ("Skin", "GSR", "uS", 4.0)]
SENSORS += [("Heart", "ECG", "mV", 1.5), ("Eye", "EOG", "uV", 80.0)]
SIZES = {"uV": 1e-6, "mV": 1e-3}


class Draw:
    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.sensors = [each for each in SENSORS if self.maybe()]
        self.names = EEG + [name for name, *_ in self.sensors]
        self.units = ["uV"] * len(EEG) + [unit for _, _, unit, _ in self.sensors]
        sizes = [0] * len(EEG) + [size for *_, size in self.sensors]
        self.numbers = rng.normal(0, 1, (len(sizes), N_TIMES)) + np.c_[sizes]
        self.filters = (0.1, 40.0) if self.maybe() else None
        self.places = 0.09 * rng.uniform(-1, 1, (len(EEG), 3)) if self.maybe() else None
        self.starts = np.sort(rng.choice(np.arange(10, 1900, 10), 6, replace=False))
        self.lengths = rng.choice([0, 0, 40], 6)
        self.labels = rng.choice(LABELS, 6).tolist()

    def maybe(self):
        return self.rng.random() < 0.5

    def raw(self, first_samp=0):
        kinds = {"TEMP": "temperature", "GSR": "gsr", "ECG": "ecg", "EOG": "eog"}
        types = ["eeg"] * len(EEG) + [kinds[kind] for _, kind, *_ in self.sensors]
        data = self.numbers * np.c_[[SIZES.get(unit, 1) for unit in self.units]]
        raw = mne.io.RawArray(
            data, mne.create_info(self.names, SFREQ, types), first_samp
        )
        if self.places is not None:
            places = dict(zip(EEG, self.places, strict=True))
            raw.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        times = self.starts / SFREQ, self.lengths / SFREQ
        return raw.set_annotations(mne.Annotations(*times, self.labels))

    def fif(self, path):
        raw = self.raw(first_samp=500 * self.maybe())
        raw.info["bads"] = ["Cz"] * self.maybe()
        if self.filters:
            raw.filter(*self.filters, method="iir")
        raw.set_meas_date(1e9 if self.maybe() else None).save(path)

    def set(self, path):
        self.sensors, self.names, self.units = [], EEG, self.units[: len(EEG)]
        self.numbers = self.numbers[: len(EEG)]
        self.raw().export(path)

    def edf(self, path):
        filters = "HP:{}Hz LP:{}Hz".format(*self.filters) if self.filters else ""
        signals = [
            edfio.EdfSignal(
                x, SFREQ, label=name, physical_dimension=unit, prefiltering=filters
            )
            for x, name, unit in zip(self.numbers, self.names, self.units, strict=True)
        ]
        notes = zip(self.starts / SFREQ, self.lengths / SFREQ, self.labels, strict=True)
        edfio.Edf(signals, annotations=[edfio.EdfAnnotation(*n) for n in notes]).write(
            path
        )

    def vhdr(self, path):
        pybv.write_brainvision(
            data=self.numbers * np.c_[[SIZES.get(unit, 1) for unit in self.units]],
            sfreq=SFREQ,
            ch_names=self.names,
            fname_base=path.stem,
            folder_out=path.parent,
            unit=self.units,
            meas_date="20200102030405000000" if self.maybe() else None,
        )
        with path.with_suffix(".vmrk").open("a", encoding="utf-8") as file:
            for i, (start, size) in enumerate(
                zip(self.starts, self.lengths, strict=True)
            ):
                file.write(
                    f"Mk{i + 2}={self.rng.choice(MARKERS)},{start + 1},{size},0\n"
                )
        if self.places is not None:
            rows = [f"Ch{i + 1}=1,{20 * i},{50 * i}" for i in range(len(self.names))]
            table = "\n".join(["[Coordinates]", *rows, "", "[Comment]"])
            path.write_text(
                path.read_text("utf-8").replace("[Comment]", table), "utf-8"
            )

    def sidecars(self, root, stem):
        def table(path, *rows):
            path.write_text(
                "".join("\t".join(map(str, r)) + "\n" for r in rows), "utf-8"
            )

        (root / "dataset_description.json").write_text(
            '{"Name": "drawn"}', encoding="utf-8"
        )
        table(root / "participants.tsv", ["participant_id", "sex"], ["sub-01", "F"])
        folder = stem.parent
        level = root / "task-a" if self.maybe() else stem
        facts = {"TaskName": "a", "SamplingFrequency": SFREQ, "PowerLineFrequency": 60}
        level.with_name(f"{level.name}_eeg.json").write_text(
            json.dumps(facts), encoding="utf-8"
        )
        types = ["EEG"] * len(EEG) + [kind for _, kind, *_ in self.sensors]
        columns = [["name", *self.names], ["type", *types], ["units", *self.units]]
        if self.maybe():
            columns.append(["status", "bad", *["good"] * (len(types) - 1)])
        table(folder / f"{stem.name}_channels.tsv", *zip(*columns, strict=True))
        if self.maybe():
            events = zip(
                self.starts / SFREQ + 0.001,
                self.lengths / SFREQ,
                self.labels,
                strict=True,
            )
            table(
                folder / f"{stem.name}_events.tsv",
                ["onset", "duration", "trial_type"],
                *events,
            )
        if self.maybe():
            own = "sub-01" + self.rng.choice(
                ["", "_acq-cap", "_space-CapTrak", "_task-a"]
            )
            places = ([n, *self.rng.uniform(-0.09, 0.09, 3)] for n in EEG)
            table(folder / f"{own}_electrodes.tsv", ["name", *"xyz"], *places)
            system = {"EEGCoordinateSystem": "CapTrak", "EEGCoordinateUnits": "m"}
            (folder / f"{own}_coordsystem.json").write_text(
                json.dumps(system), encoding="utf-8"
            )


def facts(raw):
    eeg = [ch for ch in raw.info["chs"] if ch["ch_name"] in EEG]
    notes = raw.annotations
    return {
        "names": raw.ch_names,
        "sfreq": raw.info["sfreq"],
        "date": raw.info["meas_date"],
        "filters": np.round([raw.info["highpass"], raw.info["lowpass"]], 4).tolist(),
        "positions": np.nan_to_num([ch["loc"][:3] for ch in eeg]).round(5).tolist(),
        "times": np.round([notes.onset - raw.first_time, notes.duration], 4).tolist(),
        "labels": list(notes.description),
        "usable": np.isnan(raw.get_data(0, reject_by_annotation="NaN")).sum(),
        "bads": raw.info["bads"],
        "types": raw.get_channel_types(),
    }


def clean(*words):
    return main([*map(str, words), "--kind", "bandpass", "--strength", "0", "--quiet"])


@pytest.fixture(params=range(24))
def source(request, tmp_path):
    """Write a study of one recording, and return its data file."""
    draw, form = Draw(request.param), ("edf", "vhdr", "fif", "set")[request.param % 4]
    stem = tmp_path / "study/sub-01/eeg/sub-01_task-a"
    stem.parent.mkdir(parents=True)
    path = stem.with_name(f"{stem.name}_eeg.{form}")
    with warnings.catch_warnings():
        warnings.simplefilter("default")  # the command line prints them
        with mne.use_log_level("error"), warnings.catch_warnings(action="ignore"):
            getattr(draw, form)(path)
        draw.sidecars(tmp_path / "study", stem)
        yield path


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize("ending", ["_raw.fif", ".vhdr"])
def test_run(source, ending, tmp_path, capsys):
    assert clean("run", source, tmp_path / f"out{ending}") == 0
    said = capsys.readouterr().err
    before, after = (
        mne.io.read_raw(path, verbose="error")
        for path in (source, tmp_path / f"out{ending}")
    )
    assert_allclose(after.get_data(), before.get_data(), rtol=1e-6)
    wanted, got = facts(before), facts(after)
    if source.suffix == ".edf":  # MNE takes a temperature for EEG, and we do not
        wanted["types"] = [
            "misc" if name in ("Temp", "Skin") else "eeg" for name in before.ch_names
        ]
    # What BrainVision cannot hold has to be named.
    for topic, words in {
        "labels": "labels",
        "bads": "bad channels",
        "types": "types",
    }.items():
        if (
            ending == ".vhdr"
            and source.suffix != ".vhdr"
            and wanted[topic] != got[topic]
        ):
            assert words in said
            got[topic] = wanted[topic]
    assert got == wanted
    pairs = zip(
        before.annotations.description, after.annotations.description, strict=True
    )
    assert all(old in new for old, new in pairs)


@pytest.mark.filterwarnings("default")
def test_bids(source, tmp_path):
    assert (
        clean(
            "bids", tmp_path / "study", tmp_path / "out", "participant", "--no-report"
        )
        == 0
    )
    path = BIDSPath("01", task="a", datatype="eeg", suffix="eeg", check=False)
    before, after = (
        read_raw_bids(path.copy().update(**own), verbose="error")
        for own in (
            {"root": tmp_path / "study", "extension": source.suffix},
            {"root": tmp_path / "out", "description": "aedenoise"},
        )
    )
    assert_allclose(after.get_data(), before.get_data(), rtol=1e-6)
    assert facts(after) == facts(before)
    for key in ("line_freq", "subject_info"):
        # mne-bids 0.17 finds less in the source's own folder than we inherit.
        if before.info[key] is not None or check_version("mne_bids", "0.18"):
            assert after.info[key] == before.info[key]
    if source.suffix == ".edf" and "Temp" in after.ch_names:
        numbers = np.fromfile(after.filenames[0], "f4").reshape(N_TIMES, -1)
        assert numbers[:, len(EEG)].mean() == pytest.approx(36.6, abs=0.1)


WORDS = ["said", '"Hello,', 'world"', "and"]
#: Each way in which events.tsv can name its events, for mne-bids.
LAYOUTS = {
    "names": {"trial_type": ["go", "stop", "go", "stop"]},
    "both": {"trial_type": list("abab"), "value": [5, 7, 5, 7], "sample": range(4)},
    "nested": {"trial_type": list("aaab"), "value": [1, 2, "n/a", 3]},
    "codes": {"value": [1, 2, 1, 2]},
    "markers": {"value": ["S1", "S2", "S1", "n/a"]},
    "unnamed": {"trial_type": "n/a", "value": [1, 2, 1, 2]},
    "unnamedmarkers": {"trial_type": "n/a", "value": ["S1", "S2", "S1", "S2"]},
    "old": {"stim_type": list("abab")},
    "oldunnamed": {"stim_type": "n/a", "value": [1, 2, 1, 2]},
    "untimed": {
        "onset": [1, 2, 7, "n/a"],
        "trial_type": [*["n/a"] * 3, "x"],
        "value": 4,
    },
    "quotes": {"trial_type": "word", "word": WORDS},
    "onsets": {},
    "empty": {"onset": [], "trial_type": [], "key": []},
}


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize("flag", ["--annotate", "--preprocess"])
def test_events_survive_marks(make_raw, flag, tmp_path, capsys):
    raw = make_raw(duration=8.0).rename_channels({"O2": "EKG"})
    raw[:, 512:600] = raw[:, 512][0]  # the amplifier holds its value
    roots = tmp_path / "study", tmp_path / "out"
    for task, columns in LAYOUTS.items():
        path = BIDSPath("01", task=task, root=roots[0])
        options = {"format": "BrainVision", "allow_preload": True, "verbose": "error"}
        path = write_raw_bids(raw, path, **options).update(
            suffix="events", extension=".tsv"
        )
        table = pd.DataFrame({"onset": [1, 2, 6, 7], "duration": 0} | columns)
        table.to_csv(path.fpath, sep="\t", index=False)
        named = table.columns.intersection(["trial_type", "stim_type", "value"])
        levels = {c: {"Levels": {str(v): "known" for v in table[c]}} for c in named}
        path.fpath.with_suffix(".json").write_text(json.dumps(levels), "utf-8")
    assert clean("bids", *roots, "participant", "--no-report", flag) == 0
    assert capsys.readouterr().err.count("have no names") == 1

    for task in LAYOUTS:
        paths = [
            BIDSPath("01", task=task, datatype="eeg", root=root, description=desc)
            for root, desc in zip(roots, (None, "aedenoise"), strict=True)
        ]
        old, new = (
            pd.read_table(
                p.copy().update(suffix="events", extension=".tsv").fpath, dtype=str
            )
            for p in paths
        )
        added = (new == "BAD_ae_denoise").any(axis=1)
        assert added.sum() == (task != "onsets"), task
        assert set(old) == set(new) - ({"trial_type"} if task == "codes" else set())
        kept = new.loc[~added, old.columns].reset_index(drop=True)
        assert (old.isna() | (kept == old)).all(axis=None), task
        if task == "empty" or (
            task != "names" and not check_version("mne_bids", "0.20")
        ):
            continue  # older releases read fewer layouts
        (before, codes), (after, new_codes) = (
            read_raw_bids(p, return_event_dict=True, verbose="error") for p in paths
        )
        new_codes.pop("BAD_ae_denoise", None)
        assert new_codes == codes, task
        wanted, got = (
            [(a["onset"], a["duration"], a["description"]) for a in x.annotations]
            for x in (before, after)
        )
        assert got == sorted(wanted + [(4, 1, "BAD_ae_denoise")] * added.sum()), task
    issues = validator_issues(roots[1])
    assert [i for i in issues if i["severity"] == "error" or "COUNT" in i["code"]] == []
