"""Time a split of 2,000 annotated epochs, and measure the bias of lost neighbours.

Usage: python tests/benchmarks/folds.py
"""

import warnings

import mne
import numpy as np
from sklearn.model_selection import KFold, cross_val_score

from mne_interact import BlockKFold, OverlapRegressor, as_samples, simulation

from timing import best_time, start


def make_epochs(n_trials, **options):
    raw, truth = simulation.simulate_overlap(n_trials, random_state=0, **options)
    return mne.Epochs(raw, tmax=0.8, metadata=truth.metadata, preload=True), truth


if __name__ == "__main__":
    start()
    epochs, _ = make_epochs(1000)
    train, test = next(BlockKFold().split(epochs))
    samples = as_samples(epochs)
    seconds, _ = best_time(lambda: (samples[train, ...], samples[test, ...]))
    pieces, _ = best_time(lambda: [epochs[i] for i in range(100)], 1)
    print(
        f"One split of {len(epochs)} epochs: {seconds:.2f} s; as pieces "
        f"{pieces * 20:.0f} s"
    )

    epochs, truth = make_epochs(100, noise=0)
    model = OverlapRegressor(truth.formula)
    warnings.simplefilter("ignore")
    print("Mean R² without noise, where 1 is right:")
    for name, folds in {
        "BlockKFold": BlockKFold(5),
        "shuffled KFold": KFold(5, shuffle=True, random_state=0),
    }.items():
        print(
            f"  {name}: "
            f"{cross_val_score(model, as_samples(epochs), cv=folds).mean():.4f}"
        )
    # Renumbering hides that the folds were cut from a longer list.
    scores = []
    for parts in BlockKFold(5).split(epochs):
        first, second = (epochs[part] for part in parts)
        for fold in (first, second):
            fold.reset_drop_log_selection()
        scores.append(model.fit(first).score(second))
    print(f"  BlockKFold, if the blocks' ends were kept: {np.mean(scores):.4f}")
