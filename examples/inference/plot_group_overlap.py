"""
Does an overlap-corrected effect hold across subjects?
======================================================

Each subject's recording is corrected for overlap on its own. The resulting waveforms
then enter a group test, as averages would.
"""

# %%
# Twelve subjects do a task in which rare stimuli evoke a larger positivity.
import matplotlib.pyplot as plt

from mne_interact import OverlapRegressor, group_test, simulation

models = []
for subject in range(12):
    raw, truth = simulation.simulate_overlap(100, sfreq=50, random_state=subject)
    model = OverlapRegressor({"stim": "1 + condition", "resp": "1"}, tmax=0.8)
    models.append(model.fit(raw, metadata=truth.metadata))

# %%
# Within one subject, the standard errors allow for the noise's autocorrelation. They
# say nothing about other subjects.
models[0].test("stim/condition").plot("Pz")

# %%
# Across subjects, a cluster test keeps the family-wise rate. A cluster's p says that
# there is an effect, not where it starts or ends.
result = group_test([model.evokeds_["stim/condition[T.rare]"] for model in models])
result = result.correct("cluster", random_state=0)
print(result.clusters.head(3).drop(columns="channels"))
result.plot()
plt.show()
