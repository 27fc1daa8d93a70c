"""The earlier name of ``cleaning_of``, until ``_recipe`` imports that."""

from ._cleaning import cleaning_of as subject_of

__all__ = ["subject_of"]
