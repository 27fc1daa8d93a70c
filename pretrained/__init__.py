"""The shipped weights, their model cards, and all that is needed to rebuild them."""
