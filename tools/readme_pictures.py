"""Redraw the README's pictures from the audit's tutorial, on real EEG.

python tools/readme_pictures.py
"""

import runpy
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt

ROOT = Path(__file__).parents[1]

matplotlib.use("agg")
runpy.run_path(str(ROOT / "tutorials/plot_8_audit.py"))
for number, name in ((1, "overlay"), (3, "audit")):
    plt.figure(number).savefig(ROOT / f"docs/{name}.png", dpi=100)
