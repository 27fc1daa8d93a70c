"""Fit or load a model, keep it in the cache, and clean arrays with it in blocks."""
