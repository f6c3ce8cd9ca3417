"""
Where does the N400 come from?
==============================

Twenty-six people were given sentences with a word that did or did not fit. We test the
difference at the electrodes, and carry that test into a spherical head. It needs no
MRI, and is only good to a few centimetres.

The data are A. Newman's, from *Neural Data Science in Python* (CC BY-NC 4.0).
"""

# %%
# Source estimates need EEG with an average reference, as a projector.
import mne

from mne_interact import datasets, group_test

evokeds = datasets.load_n400()
violation, control = (
    [e.resample(64).set_eeg_reference(projection=True) for e in evokeds[name].values()]
    for name in ("Violation", "Control")
)
result = group_test(violation, control)

# %%
# Fill a sphere with sources 15 mm apart, and make the operator as always in MNE.
# Without single trials to tell the noise, all electrodes count as equally noisy.
sphere = mne.make_sphere_model("auto", "auto", result.info)
grid = mne.setup_volume_source_space(sphere=sphere, pos=15.0, exclude=20.0)
forward = mne.make_forward_solution(result.info, None, grid, sphere)
noise = mne.make_ad_hoc_cov(result.info)
inverse = mne.minimum_norm.make_inverse_operator(result.info, forward, noise)

# %%
# The sources may point in any direction, so each gets an F test of its three
# orientations. We correct for all sources in the planned window. A strict threshold
# keeps the clusters compact.
sources = result.crop(0.3, 0.7).to_source(inverse, method="sLORETA")
corrected = sources.correct(
    "cluster", threshold=0.001, n_permutations=200, random_state=0
)
corrected.plot()
print(corrected.summary())

# %%
# Every estimate is blurred, so sources far from the true ones can be significant too.
# The test says that the effect is real, and the map says roughly where it is.
print("\n".join(corrected.notes))
