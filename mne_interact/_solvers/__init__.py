"""Arrays in, arrays out. Nothing here imports mne or pandas."""
