"""Files: recordings, our own format, and writing whole or not at all."""
