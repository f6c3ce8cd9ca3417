"""The latencies of waves, with intervals from the units behind their errors."""
