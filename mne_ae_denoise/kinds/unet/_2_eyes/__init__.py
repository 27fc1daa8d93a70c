"""Stage 2: the eyes, as a few fixed patterns with a source each."""
