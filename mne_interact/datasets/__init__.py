"""Public recordings, downloaded on first use."""

from ._loaders import load_eeglab, load_erpcore_p3, load_muse_p300, load_n400

__all__ = ["load_eeglab", "load_erpcore_p3", "load_muse_p300", "load_n400"]
