"""What the networks share: layers, the training loop and the use of threads."""
