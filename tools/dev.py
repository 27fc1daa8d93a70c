"""Install the package into .venv, and run one job there. This needs only Python.

python tools/dev.py demo             clean simulated EEG, and draw pictures
python tools/dev.py test             run the tests
python tools/dev.py docs             build the site in docs/_build
python tools/dev.py download FOLDER  fetch the three recordings of the tutorials (8 MB)

Further arguments go to the demo, to pytest or to Sphinx.
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PROGRAMS = ROOT / ".venv" / ("Scripts" if os.name == "nt" else "bin")
DOWNLOAD = """
import pathlib, sys, mne
pathlib.Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
mne.datasets.eegbci.load_data([1, 2, 3], [4], path=sys.argv[1], update_path=False)
"""


def run(program: str, *arguments: str, cwd: Path | None = ROOT) -> None:
    """Run a program of .venv as if that were activated, and stop if it fails."""
    env = os.environ | {"PATH": os.pathsep.join([str(PROGRAMS), *os.get_exec_path()])}
    if code := subprocess.call([PROGRAMS / program, *arguments], cwd=cwd, env=env):
        sys.exit(code)


def install(extras: str) -> None:
    print(f"Installing into {PROGRAMS.parent}", flush=True)
    if not any(PROGRAMS.glob("pip*")):
        venv.create(PROGRAMS.parent, with_pip=True, symlinks=os.name != "nt")
    pip = "python", "-m", "pip", "install", "--quiet"
    # torch goes first and pinned, or pip may take a newer build of several GB.
    run(*pip, "--requirement", "constraints.txt")
    run(*pip, "--constraint", "constraints.txt", "--editable", f".{extras}")


def main() -> None:
    match sys.argv[1:]:
        case ["demo", *arguments]:
            install("")
            run("mne-ae-denoise", "demo", "--overwrite", *arguments, cwd=None)
        case ["test", *arguments]:
            install("[dev]")
            # One thread each: idle ones spin, and would slow the other process down.
            os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
            # Each process takes a run of tests, so neighbours still share their fits.
            options = "--numprocesses", "2", "--dist", "worksteal", *arguments
            run("python", "-m", "pytest", *options)
        case ["docs", *arguments]:
            install("[dev]")
            options = "--fail-on-warning", "--quiet", *arguments
            run("python", "-m", "sphinx", *options, "docs", "docs/_build")
            print("Open docs/_build/index.html")
        case ["download", folder]:
            install("")
            run("python", "-c", DOWNLOAD, folder, cwd=None)
        case _:
            sys.exit(__doc__)


if __name__ == "__main__":
    main()
