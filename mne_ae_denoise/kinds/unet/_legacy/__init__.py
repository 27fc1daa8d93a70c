"""What only the weights v1 and v2 need. Their results must never change."""
