"""The fit of a moving component: arrays in, arrays out, with times in samples."""
