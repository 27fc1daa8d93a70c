"""A table is read however it was saved."""

import pytest

from mne_ae_denoise._utils.tables import read_table


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("separator", ",;\t")
def test_however_saved(tmp_path, encoding, separator):
    text = 'My study, 2nd try\r\nFile | Bads\r\n|\r\n Zoë |"Fz, Cz"|\r\n\r\nb\r\n'
    (path := tmp_path / "a").write_bytes(text.replace("|", separator).encode(encoding))
    assert read_table(path, ["file", "bads"]) == {
        4: {"file": "Zoë", "bads": "Fz, Cz"},
        6: {"file": "b", "bads": ""},
    }


@pytest.mark.parametrize(
    "text, cause",
    [
        ("file,bads\na,Fz,Cz", "line 2, has more cells"),
        ("a,b", "no header"),
        ("file,File", "twice"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_refusals(tmp_path, text, cause):
    (path := tmp_path / "a").write_text(text, "utf-8")
    with pytest.raises(ValueError, match=cause):
        read_table(path, ["file", "bads"])
