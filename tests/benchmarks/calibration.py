"""Measure false-positive rates and power, in percent at a nominal 5%.

Usage: python tests/benchmarks/calibration.py [pointwise familywise]

The real EEG comes from MNE_INTERACT_TEST_DATA, and is left out without it.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

from timing import start

sys.path.append(str(Path(__file__).parents[1]))
from situations import by_resampling  # noqa: E402

import null_studies as studies  # noqa: E402

N_POINTWISE, N_CHANNELS = 10, 48
N_NULL, N_EFFECT = 1000, 200
METHODS = ("max", "cluster", "tfce")


def pointwise():
    sources = {name: name for name in studies.SPECTRA}
    if (noise := studies.recorded_noise("muse_p300")) is not None:
        sources["real EEG"] = noise
    print(
        f"{'false positives (power)':28}" + "".join(f"{kind:>14}" for kind in sources)
    )
    for name, (study, form) in studies.POINTWISE.items():
        cells = []
        for source in sources.values():
            rates = []
            for seed in range(N_POINTWISE):
                rng = np.random.default_rng(seed)
                found = study(studies.replications(source, rng, N_CHANNELS), rng, form)
                rates.append([np.mean(p <= 0.05) for p in found])
            cells.append("{:.1f} ({:.0f})".format(*100 * np.mean(rates, axis=0)))
        print(f"{name:28}" + "".join(f"{cell:>14}" for cell in cells), flush=True)


def rates(name, size, n_families):
    """Each study has ten families of four channels."""
    rngs = map(np.random.default_rng, range(n_families // 10))
    rejections = [
        by_resampling(studies.family_study(name, rng, size, 40), rng, METHODS, 4)
        for rng in rngs
    ]
    return 100 * np.mean(rejections, axis=(0, 2))


def familywise():
    print(f"{'family-wise rate (power)':28}{'max':>14}{'cluster':>14}{'tfce':>14}")
    for name in studies.FAMILYWISE:
        null, power = rates(name, 0, N_NULL), rates(name, 1, N_EFFECT)
        cells = [f"{a:.1f} ({b:.0f})" for a, b in zip(null, power, strict=True)]
        print(f"{name:28}" + "".join(f"{cell:>14}" for cell in cells), flush=True)


if __name__ == "__main__":
    start()
    warnings.simplefilter("ignore")  # of ill-conditioning, which is part of the trial
    for part in sys.argv[1:] or ["pointwise", "familywise"]:
        {"pointwise": pointwise, "familywise": familywise}[part]()
