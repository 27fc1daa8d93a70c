"""Stage 3: learn spatial filters of the cap, which give each channel its views."""
