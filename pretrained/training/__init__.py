"""The scripts that make the shipped weights; the model cards say how to run them."""
