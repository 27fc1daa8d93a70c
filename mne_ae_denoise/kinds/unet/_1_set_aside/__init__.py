"""Stage 1: set offsets, drift and hum aside, and go to the rate of the networks."""
