"""The files of headbands and open hardware, which MNE does not read."""
