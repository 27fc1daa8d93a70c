"""A table is read however it was saved."""

import pytest

from mne_ae_denoise._utils.tables import read_text, split_table, unquote


def read_table(path, known):
    header, rows = split_table(read_text(path)[0], known, path)
    return {n: list(map(unquote, row[: len(header)])) for n, row in rows.items()}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("separator", ",;\t")
def test_however_saved(tmp_path, encoding, separator):
    text = 'My study, 2nd try\r\nFile | Bads\r\n|\r\n Zoë |"Fz, Cz"|\r\n\r\nb\r\n'
    (path := tmp_path / "a").write_bytes(text.replace("|", separator).encode(encoding))
    assert read_table(path, ["file", "bads"]) == {
        4: ["Zoë", "Fz, Cz"],
        6: ["b"],
    }


def test_quotes_of_a_spreadsheet_and_quotes_of_a_text(tmp_path):
    lines = ["a\tb", '1\t"Hello', '2\tworld"', '3\t"two\nlines"', '4\t"a ""b""\tc"']
    (path := tmp_path / "a").write_text("\n".join(lines), "utf-8")
    found = {line: row[1] for line, row in read_table(path, ["a"]).items()}
    assert found == {2: '"Hello', 3: 'world"', 4: "two\nlines", 6: 'a "b"\tc'}


@pytest.mark.parametrize(
    "text, cause",
    [
        ("file,bads\na,Fz,Cz", "line 2, has more cells"),
        ("a,b", "no header"),
        ("File,FILE", "twice"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_refusals(tmp_path, text, cause):
    (path := tmp_path / "a").write_text(text, "utf-8")
    with pytest.raises(ValueError, match=cause):
        read_table(path, ["file", "bads"])
