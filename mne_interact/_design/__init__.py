"""Formulas, bases and design diagnostics."""
