"""Recordings on disk: opening them, telling them apart, and cleaning them."""
