import subprocess
import sys

import pytest

from mne_ae_denoise import __version__
from mne_ae_denoise.cli import main

PROBE = """
import sys
from mne_ae_denoise.cli import main
try:
    main(["--help"])
finally:
    print([m for m in ("torch", "sklearn", "matplotlib.pyplot") if m in sys.modules])
"""


def test_import_and_help_are_light():
    out = subprocess.check_output([sys.executable, "-c", PROBE], text=True)
    assert "demo" in out
    assert out.splitlines()[-1] == "[]"


def test_version(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out == f"mne-ae-denoise {__version__}\n"


def test_demo(tmp_path, capsys, monkeypatch):
    from mne_ae_denoise.kinds.cae import CAE

    monkeypatch.setitem(CAE.defaults, "max_passes", 1)
    command = ["demo", "--kind", "cae", "--out", str(tmp_path)]
    assert main(command) == 0
    assert "amplitude kept" in capsys.readouterr().out
    assert len(list(tmp_path.glob("*.png"))) == 3
    assert main(command) == 1
    assert "pass --overwrite" in capsys.readouterr().err
