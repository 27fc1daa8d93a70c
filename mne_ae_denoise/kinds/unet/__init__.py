"""The default kind: a pretrained U-Net that estimates artifacts, given spatial filters.

``fit`` lets a small network (the detector) mark the artifacts roughly, channel by
channel, and learns from that how brain, eyes and muscle spread over this cap. ``apply``
filters the cap in several ways, and a second network (the cleaner) decides how much of
each view is artifact. docs/unet.md gives the reasons.
"""

from ._kind import PretrainedUNet
from ._v1 import UNetV1

__all__ = ["PretrainedUNet", "UNetV1"]
