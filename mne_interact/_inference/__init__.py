"""From estimates and their independent units to p-values, on arrays alone."""
