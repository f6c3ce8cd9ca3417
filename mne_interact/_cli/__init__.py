"""The command line: a report on simulated data, or on a file."""
