"""Each block of trials' influence on circular kernels."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..._inference.blocks import BlockEvidence, Calibration
from ..._numerics.gcv import channel_weights


@dataclass(frozen=True)
class SpectralBlocks:
    """The regressions by block, in the basis U that makes each design orthonormal."""

    projected: np.ndarray  # (n_blocks, n_freqs, n_columns, n_channels) U_bᴴ y_b
    grams: np.ndarray  # (n_blocks, n_freqs, n_columns, n_columns) U_bᴴ U_b
    inverse: np.ndarray  # (n_freqs, n_columns, n_columns) from Uᴴ y to the kernels


def kernel_influences(
    blocks: SpectralBlocks,
    rows: np.ndarray,
    noise: np.ndarray,
    baseline: slice,
    n_times: int,
) -> BlockEvidence:
    """Estimate the unpenalised contrasts ``rows`` (q, n_columns) after a baseline.

    The spectrum ``noise`` (n_freqs, n_channels) only tells which frequencies matter to
    the degrees of freedom.
    """

    def in_time(spectra: np.ndarray) -> np.ndarray:
        kernels = fft.irfft(spectra.transpose(2, 0, 1), n_times, axis=1)
        return kernels - kernels[:, baseline].mean(axis=1, keepdims=True)

    inverse, total = rows @ blocks.inverse, blocks.projected.sum(axis=0)
    absorbed = inverse @ blocks.grams
    influences = np.array(
        [
            in_time(inverse @ projected - share @ total)
            for projected, share in zip(blocks.projected, absorbed, strict=True)
        ]
    )
    # Each channel's noise in the kernels counts alike. The baseline removes 0 Hz.
    gains = np.square(np.abs(inverse[1:])).sum(axis=(1, 2))
    power = noise[1:] @ channel_weights(gains @ noise[1:])
    roots = np.sqrt(power if power.any() else np.ones(len(power)))[:, None, None]
    left, right = absorbed[:, 1:] * roots, inverse[1:] * roots
    flat = np.ascontiguousarray(left.swapaxes(1, 2)).view(float)
    stacked = flat.reshape(len(flat) * flat.shape[1], -1)
    calibration = Calibration.of(
        np.einsum("bfqp,frp->bqr", left, right.conj(), optimize=True).real,
        (stacked @ stacked.T).reshape(flat.shape[:2] * 2),
    )
    return BlockEvidence(
        in_time(inverse @ total),
        influences,
        Calibration.between(np.zeros(1), [calibration], n_times),
    )
