"""From MNE objects to arrays and back, and the one inspection of them."""
