"""Arrays in, Evoked objects and tables out."""
