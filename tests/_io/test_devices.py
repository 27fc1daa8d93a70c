"""Files built as each maker's program writes them give what was put in."""

import struct
import sys
import warnings

import mne
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mne_ae_denoise import read_raw
from mne_ae_denoise._io.devices.clock import counter_gaps, time_gaps
from mne_ae_denoise._utils.joins import find_joins

MUSE = ["TP9", "AF7", "AF8", "TP10"]
PLAIN = dict(sfreq=100, unit="uV")
seeded = settings(suppress_health_check=list(HealthCheck))


def microvolts(n_times, n_channels):
    return np.random.default_rng(0).normal(0, 30, (n_times, n_channels)).round(2)


def write(path, head, rows, separator=","):
    lines = [*head, *(separator.join(map(str, row)) for row in rows)]
    path.write_text("\n".join(lines) + "\n", "utf-8")
    return path


def markers(raw):
    notes = zip(raw.annotations.onset, raw.annotations.description, strict=True)
    return [(round(t * raw.info["sfreq"]), x) for t, x in notes if "boundary" not in x]


def clock(seconds):
    return (
        f"{seconds // 3600 % 24:02.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:06.3f}"
    )


def openbci(path, version, x, sfreq, kept=slice(None), stated=None):
    """The recording runs over midnight, and has a marker where a version can."""
    n = x.shape[1]
    head = [
        "%OpenBCI Raw EEG Data",
        f"%Number of channels = {n}" if version > 3 else "%",
    ]
    head += [f"%Sample Rate = {stated or sfreq}.0 Hz"]
    if version < 5:
        head += [
            "%First Column = SampleIndex",
            "%Other Columns = EEG data in microvolts",
        ]
    else:
        names = ["Sample Index", *(f"EXG Channel {i}" for i in range(n))]
        names += [*(f"Accel Channel {i}" for i in range(3)), "Other", "Timestamp"]
        names += [
            "Other" if version == 5 else "Marker Channel",
            "Timestamp (Formatted)",
        ]
        head += ["%Board = OpenBCI_GUI$Board", ", ".join(names)]
    rows = []
    for i in np.arange(len(x))[kept]:
        count = {4: (i % 201 + 1) // 2, 8: i % 256, 16: 2 * i % 256}[n]
        t, accel = 86398 + i // 4 * 4 / sfreq, [0.04, 0.42, 0.24]
        end = [*accel, 192.0, 1.6e9 + t, 7.0 * (i == 300), f"2021-01-01 {clock(t)}"]
        ends = {1: [], 2: accel, 3: [*accel, clock(t)]}
        ends[4] = [*ends[3], int(1.6e12 + 1e3 * t)]
        rows.append([count, *x[i], *ends.get(version, end)])
    return write(path, head, rows, ", ")


@pytest.mark.parametrize("n_channels, sfreq", [(4, 200), (8, 250), (16, 125)])
@pytest.mark.parametrize("version", range(1, 7))
def test_openbci(tmp_path, version, n_channels, sfreq):
    x, kept = microvolts(1200, n_channels), np.r_[:100, 104:1200]
    with pytest.warns(RuntimeWarning, match="has 1 gap"):
        raw = read_raw(openbci(tmp_path / "a.txt", version, x, sfreq, kept))
    assert raw.info["sfreq"] == sfreq and find_joins(raw) == {100}
    assert_allclose(raw.get_data("eeg"), 1e-6 * x[kept].T)
    assert raw.get_channel_types()[n_channels:] == ["misc"] * 3 * (version > 1)
    assert markers(raw) == [(296, "7")] * (version > 4)


def test_an_old_daisy_header_and_a_pause_of_whole_circles(tmp_path):
    x, kept = microvolts(2400, 16), np.r_[:1000, 1256:2400]
    with pytest.warns(RuntimeWarning, match="has 1 gap"):
        raw = read_raw(openbci(tmp_path / "a.txt", 3, x, 125, kept, stated=250))
    assert raw.info["sfreq"] == 125 and find_joins(raw) == {1000}


def test_railed_channels_new_names_and_a_decimal_comma_between_commas(tmp_path):
    x = microvolts(600, 4)
    x[200:, 1], x[0] = -187500.02, 0
    path = openbci(tmp_path / "a.txt", 2, x, 200)
    path.write_text(path.read_text("utf-8").replace(".", ","), "utf-8")
    with pytest.warns(RuntimeWarning, match="EXG Channel 1 .*railed"):
        raw = read_raw(path, ch_names=["Fp1", "Fp2", "O1", "ECG"])
    assert raw.info["bads"] == ["Fp2"] and raw.get_channel_types("ECG") == ["ecg"]
    assert_allclose(raw.get_data()[:4], 1e-6 * x[1:].T)


@pytest.mark.parametrize(
    "circle",
    [
        np.arange(1, 256, 2),
        np.r_[0, np.arange(101, 201).repeat(2)],
        np.arange(100, 200).repeat(2),
        np.arange(201),
    ],
)
def test_counters_of_other_boards(circle):
    counter, end = np.tile(circle, 4), 2 * len(circle) - 2
    assert not len(counter_gaps(counter))
    assert list(counter_gaps(np.delete(counter, [end, end + 1]))) == [end]


@pytest.mark.parametrize("jitter", [0, 0.005, 0.015])
def test_a_delay_is_no_loss(jitter):
    """Packets of 12 are stamped on arrival; one stall takes 5 s, and loses nothing."""
    sent = np.delete(np.arange(3000), [500, 510, 2000]) * 12 / 256.3
    arrived = sent + np.random.default_rng(0).uniform(0, jitter, len(sent))
    arrived[1000] += 5
    times = np.maximum.accumulate(arrived).repeat(12)
    assert list(time_gaps(times, 1 / 256, 0.002) / 12) == [500, 509, 1998]


@pytest.mark.parametrize("n_markers", [0, 1, 2])
def test_muselsl(tmp_path, n_markers):
    x, codes = microvolts(3000, 5), np.zeros((3000, n_markers), int)
    codes[[10, 2000]] = [[1, 0][:n_markers], [2, 5][:n_markers]]
    names = [
        "timestamps",
        *MUSE,
        "Right AUX",
        *(f"Marker{i}" for i in range(n_markers)),
    ]
    kept = np.r_[:1200, 1212:3000]
    rows = [[f"{1.6e9 + i / 256:.3f}", *x[i], *codes[i]] for i in kept]
    with pytest.warns(RuntimeWarning, match="has 1 gap.* 4.69 s"):
        raw = read_raw(write(tmp_path / "a.csv", [",".join(names)], rows))
    assert raw.info["sfreq"] == 256 and raw.get_channel_types()[3:] == ["eeg", "misc"]
    assert_allclose(raw.get_data(), 1e-6 * x[kept].T)
    several = [(10, "Marker0/1"), (1988, "Marker0/2"), (1988, "Marker1/5")]
    assert markers(raw) == [[], [(10, "1"), (1988, "2")], several][n_markers]


def test_muselsl_recording_directly_with_a_packet_missing_on_one_channel(tmp_path):
    rows = [[i, *x, i / 256] for i, x in enumerate(microvolts(600, 5))]
    for row in rows[120:132]:
        row[2] = ""
    head = [",TP9,AF7,AF8,TP10,Right AUX,timestamps"]
    with pytest.warns(RuntimeWarning, match="12 sample.*lack a value|has 1 gap"):
        raw = read_raw(write(tmp_path / "a.csv", head, rows))
    assert raw.ch_names[:4] == MUSE and (raw.n_times, find_joins(raw)) == (588, {120})


def mind_monitor(path, x, sfreq):
    names = [f"{kind}_{name}" for kind in ("Delta", "RAW") for name in MUSE]
    head = [
        ",".join(["TimeStamp", *names, "AUX_RIGHT", "Gyro_X", "HSI_TP9", "Elements"])
    ]
    rows = [
        [
            f"2022-12-22 {clock(3000 + i // 12 * 12 / sfreq)}",
            *[0.5] * 4,
            *v,
            800,
            0.1,
            1,
        ]
        for i, v in enumerate(x)
    ]
    rows.insert(100, [rows[100][0], *[""] * 11, "/Marker/1"])
    rows.insert(0, [rows[0][0], *[""] * 14, "/muse/event/connected Muse-1"])
    return write(path, head, rows)


@pytest.mark.parametrize("sfreq", [256, 220])
def test_mind_monitor(tmp_path, sfreq):
    x = 800 + microvolts(3000, 4)
    raw = read_raw(mind_monitor(tmp_path / "a.csv", x, sfreq))
    assert raw.info["sfreq"] == sfreq and not find_joins(raw)
    assert raw.ch_names == [*MUSE, "AUX_RIGHT", "Gyro_X", "HSI_TP9"]
    assert_allclose(raw.get_data("eeg"), 1e-6 * x.T)
    assert markers(raw) == [(0, "/muse/event/connected Muse-1"), (100, "/Marker/1")]


def test_stamps_that_contradict_the_rate(tmp_path):
    with pytest.raises(ValueError, match="only 1 rows a second.*Constant"):
        read_raw(mind_monitor(tmp_path / "a.csv", microvolts(1200, 4), 1))
    with pytest.warns(RuntimeWarning, match="248.0. samples a second, not 256"):
        read_raw(mind_monitor(tmp_path / "a.csv", microvolts(3000, 4), 248))


def xdf(path, *streams):
    """Each stream is its name, type, rate, channels, stamps and values."""

    def sized(content):
        return b"\4" + struct.pack("<I", len(content)) + content

    content = b"XDF:" + sized(b"\1\0<info><version>1.0</version></info>")
    for number, (name, kind, rate, channels, times, values) in enumerate(streams, 1):
        is_text, tag = isinstance(values[0][0], str), struct.pack("<I", number)
        described = "".join(
            "<channel><label>{}</label><type>{}</type><unit>{}</unit></channel>".format(
                *c
            )
            for c in channels
        )
        head = (
            f"<info><name>{name}</name><type>{kind}</type><channel_count>"
            f"{len(values[0])}</channel_count><nominal_srate>{rate}</nominal_srate>"
            f"<channel_format>{'string' if is_text else 'double64'}</channel_format>"
            f"<desc><channels>{described}</channels></desc></info>"
        )
        content += sized(b"\2\0" + tag + head.encode())
        content += sized(b"\4\0" + tag + struct.pack("<dd", 0, 0))
        content += b"".join(
            sized(
                b"\3\0"
                + tag
                + b"\1\1\10"
                + struct.pack("<d", time)
                + (
                    sized(row[0].encode())
                    if is_text
                    else np.array(row, "<f8").tobytes()
                )
            )
            for time, row in zip(times, values, strict=True)
        )
    path.write_bytes(content)
    return path


def test_xdf(tmp_path, monkeypatch):
    x, times = microvolts(3000, 4), 50 + np.r_[:1500, 1600:3100] / 100
    jittered = times + np.random.default_rng(0).uniform(-0.008, 0.008, 3000)
    channels = [("Cz", "EEG", "microvolts"), ("Pz", "eeg", "mV")]
    channels += [("VEOG", "EEG", "-6"), ("X", "Accelerometer", "g")]
    streams = [
        ("amp", "EEG", 100, channels, jittered, x),
        ("task", "Markers", 0, [], times[[5, 2000]], [["go"], ["Zoë"]]),
        ("codes", "Markers", 0, [], [times[700], 1.0], [[3], [4]]),
        ("other", "EEG", 100, [], times[:50], 1e-6 * x[:50]),
    ]
    path = xdf(tmp_path / "a.xdf", *streams)
    with pytest.raises(ValueError, match="2 streams of EEG.*1: 'amp'.*4: 'other'"):
        read_raw(path)
    with pytest.warns(RuntimeWarning, match="has 1 gap|1 marker.* before or after"):
        raw = read_raw(path, stream="amp")
    assert raw.get_channel_types() == ["eeg", "eeg", "eog", "misc"]
    assert_allclose(raw.get_data(), (x * [1e-6, 1e-3, 1e-6, 1]).T)
    assert markers(raw) == [(5, "go"), (700, "3"), (2000, "Zoë")]
    assert raw.info["sfreq"] == 100 and find_joins(raw) == {1500}

    path.write_bytes(xdf(path, streams[3]).read_bytes()[:-40])
    with pytest.warns(
        RuntimeWarning, match="cut short|no known unit.*read as V"
    ) as told:
        assert_allclose(read_raw(path, stream=1).get_data(), 1e-6 * x[:49].T)
    assert len(told) == 2
    path.write_bytes(path.read_bytes().replace(b"</name>", b"</nane>"))
    with pytest.raises(ValueError, match="damaged, or no XDF"):
        read_raw(path)
    monkeypatch.setitem(sys.modules, "pyxdf", None)
    with pytest.raises(ValueError, match=r"mne-ae-denoise\[xdf\]"):
        read_raw(path)


def test_a_plain_table(tmp_path):
    x = microvolts(50, 2)
    rows = [[10 * i, *x[i], "left" * (20 <= i < 25)] for i in range(50)]
    path = write(tmp_path / "a.csv", ["Time (ms),Cz (mV),HEOG (uV),Event"], rows)
    raw = read_raw(path, sfreq=100)
    assert raw.ch_names == ["Cz", "HEOG"] and markers(raw) == [(20, "left")]
    assert_allclose(raw.get_data(), (x * [1e-3, 1e-6]).T)
    assert_allclose(raw.annotations.duration, 0.05)
    for head in [], ["0,1,2"]:
        path = write(path, head, [[*x[i], x[i, 0]] for i in range(50)])
        assert_allclose(read_raw(path, **PLAIN).get_data()[:2], 1e-6 * x.T)
    path = write(path, [], [row[:3] for row in rows])  # an unnamed clock is no EEG
    assert_allclose(read_raw(path, **PLAIN).get_data(), 1e-6 * x.T)


@seeded
@given(
    shape=st.tuples(st.sampled_from([3, 40, 501, 503]), st.integers(2, 5)),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Zoë at rest", "# Session 2", "Export: day 1, run 2"]),
    blanks=st.lists(st.integers(0, 50), max_size=3),
    n_cut=st.integers(0, 10),
)
def test_however_saved(tmp_path, shape, marks, encoding, ending, title, blanks, n_cut):
    x, names, (separator, point) = microvolts(*shape), "Fz Cz Pz Oz C3".split(), marks
    lines = [separator.join(f"{v:.3f}".replace(".", point) for v in row) for row in x]
    lines = [title, f"{separator}\xa0".join(names[: shape[1]]), *lines]
    for index in blanks:
        lines.insert(min(index, len(lines) - 1), separator * (index % 3))
    text = ending.join(lines)
    (path := tmp_path / "a.csv").write_bytes(text[: len(text) - n_cut].encode(encoding))
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        raw = read_raw(path, **PLAIN)
    assert raw.ch_names == names[: shape[1]]
    assert_allclose(raw.get_data(), 1e-6 * x[: -1 if n_cut else None].T)
    assert [f"line {len(lines)}" in str(w.message) for w in told] == [True] * bool(
        n_cut
    )


@seeded
@given(line=st.integers(2, 600), cell=st.sampled_from(["x", "1.2.3", "1,2", '"', "--"]))
def test_a_wrong_cell_is_named_by_its_line(tmp_path, line, cell):
    rows = microvolts(700, 3).tolist()
    rows[line - 2][1] = cell
    with pytest.raises(ValueError, match=rf"line {line}\b"):
        read_raw(write(tmp_path / "a.csv", ["Fz,Cz,Pz"], rows), **PLAIN)


@pytest.mark.parametrize(
    "text, options, cause",
    [
        ("Fz,Cz\n1,2\n3,4\n", {}, "give sfreq .* and unit"),
        ("Fz,Cz\n1,2\n3,4\n", {"sfreq": 100}, "give sfreq .* and unit"),
        ("Fz,Cz\n1,2\n3,4\n", PLAIN | {"ch_names": ["a"]}, "each of the 2 EEG"),
        ("Fz,Cz\n1,2\n3,4\n", PLAIN | {"unit": "kV"}, "unit must be"),
        ("Fz,Cz\n1,2\n3,4\n", PLAIN | {"sfreq": -1}, "sfreq must be"),
        ("Fz,Cz\n1,2\n3,4\n", PLAIN | {"stream": 1}, "only an XDF"),
        ("Fz;Cz\n1.5;2\n1,234;4\n", PLAIN, "'1,234' in line 3 is ambiguous"),
        ("Fz,Cz\n", PLAIN, "no columns of numbers"),
        pytest.param("1.5," * 10**4, PLAIN, "a row for each sample", id="sideways"),
    ],
)
def test_refusals(tmp_path, text, options, cause):
    with pytest.raises(ValueError, match=cause):
        read_raw(write(tmp_path / "a.csv", [text], []), **options)


def test_the_limit_of_size(tmp_path, monkeypatch):
    monkeypatch.setattr("mne_ae_denoise._io.reading._MOST_BYTES", 10)
    with pytest.raises(ValueError, match="over the limit"):
        read_raw(write(tmp_path / "a.csv", [], microvolts(9, 2)), **PLAIN)


def test_real_files(data_dir):
    folder = data_dir / "devices"
    first, *others = (read_raw(folder / f"openbci_gui{v}.txt") for v in (4, 5, 6))
    assert first.get_data("eeg").shape == (8, 7500) and not len(first.annotations)
    for raw in others:
        assert_allclose(raw.get_data("eeg"), first.get_data("eeg"))
    assert len(read_raw(folder / "muselsl.csv").annotations) == 50
    with pytest.warns(RuntimeWarning, match="clock_resets.xdf"):
        raw = read_raw(folder / "clock_resets.xdf")
    assert (find_joins(raw), len(markers(raw))) == ({12876}, 175)
    other = read_raw(folder / "empty_streams.xdf", stream=4)
    assert other.get_channel_types() == ["misc"]


def test_formats_of_mne(raw, tmp_path):
    raw.save(path := tmp_path / "a_raw.fif")
    assert_allclose(read_raw(str(path)).get_data(), raw.get_data(), 1e-6)
    with pytest.raises(ValueError, match="states the rate and the unit"):
        read_raw(path, unit="uV")
    mne.make_fixed_length_epochs(raw).save(path := tmp_path / "a-epo.fif")
    with pytest.raises(ValueError, match="holds epochs"):
        read_raw(path)
