"""MNE objects and tables in, checked arrays out."""
