"""Degrees of freedom, all by matching a variance's first two moments.

That is Satterthwaite's (1946) approximation. For a matrix of q contrasts it matches a
Wishart distribution (Pustejovsky & Tipton 2018). Units are on the first axis.
"""

import numpy as np

Number = np.ndarray | float


def wishart_spread(shares: np.ndarray) -> np.ndarray:
    """Compute what whitened covariances (..., q, q) add to a scatter's variance."""
    traces = np.einsum("...ss->...", shares)
    return np.einsum("...st,...ts->...", shares, shares) + traces**2


def wishart_df(spread: Number, q: int) -> np.ndarray:
    """Turn the summed `wishart_spread` into degrees of freedom."""
    return q * (q + 1) / np.maximum(spread, 1e-12)


def scatter_df(shares: np.ndarray, unit_df: Number = 1.0) -> np.ndarray:
    """Give those of independent parts with ``shares`` (n_units, ..., q, q) and df."""
    return wishart_df((wishart_spread(shares) / unit_df).sum(axis=0), shares.shape[-1])


def weakest_df(shares: np.ndarray, unit_df: Number = 1.0) -> np.ndarray:
    """Give the `scatter_df` of the one combination of contrasts with the fewest."""
    axis = np.linalg.eigh((shares @ shares).sum(axis=0))[1][..., -1]
    along = np.einsum("...q,u...qr,...r->u...", axis, shares, axis)
    return scatter_df(along[..., None, None], unit_df)


def combined_df(*parts: tuple[Number, Number]) -> np.ndarray:
    """Give those of a sum of independent variances, from each one's (share, df)."""
    return 1 / np.asarray(sum(np.square(s) / np.maximum(df, 1e-12) for s, df in parts))


def typical_df(df: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Average (n_rows, n_times) harmonically over each row's ``live`` times."""
    inverse = (live / df).sum(axis=1, keepdims=True)
    return live.sum(axis=1, keepdims=True).clip(1) / inverse.clip(1e-300)


def bounded_df(df: np.ndarray, typical: np.ndarray, slack: float = 0.0) -> np.ndarray:
    """Lower the df to the ``typical`` ones, but let ``slack`` in 1 / df pass."""
    return 1 / np.maximum(1 / df, 1 / typical - slack)
