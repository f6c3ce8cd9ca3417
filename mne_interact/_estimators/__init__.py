"""One thin module per estimator: check, design, solve, wrap."""
