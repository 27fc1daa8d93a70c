"""Stage 4: the U-Net composes the remaining artifacts from the views."""
