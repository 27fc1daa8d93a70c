"""The default kind: an eye stage, and a pretrained U-Net for all other artifacts.

The data pass through the numbered modules in turn, as ``_chain.py`` calls them and
``_kind.py`` fits them:

1. ``_1_set_aside``: offsets, drift and hum are set aside.
2. ``_2_eyes``: the eyes are removed, as a few fixed patterns.
3. ``_3_filters``: spatial filters give several views of each channel.
4. ``_4_network``: the U-Net decides how much of each view is artifact.
5. ``_5_budget``: in ``fit``, probes set how cautious stages 2 to 4 are.

``_tuning.py`` holds the settings, and ``_legacy`` what only earlier weights need.
docs/unet.md gives the reasons.
"""

from ._kind import PretrainedUNet
from ._legacy.v1 import UNetV1

__all__ = ["PretrainedUNet", "UNetV1"]
