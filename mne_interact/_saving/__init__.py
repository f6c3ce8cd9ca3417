"""Fitted models in HDF5 files, without pickle."""
