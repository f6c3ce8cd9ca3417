"""
Does a late P3 mean a slow response?
====================================

The P3 is thought to mark the end of a decision, so it should come later in trials with
a slow button press. We time it in single trials, without telling the model the reaction
times, and compare afterwards.

The data are from ERP CORE's visual oddball task, by Emily S. Kappenman and Steven J.
Luck (Kappenman et al. 2021; CC BY-SA 4.0). These six people are the ones whom ERP
CORE's own group analysis leaves out. Each has only 5 to 19 rare trials, so we pool rare
and frequent ones.
"""

# %%
# The epochs do not overlap, so one waveform for all of them is model enough. The tag
# ``"201"`` selects all but seven of the 648 trials. Each person is fitted alone.
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from mne_interact import JitterDecomposer, OverlapRegressor, datasets, viz

model = JitterDecomposer(OverlapRegressor("1"), "201", (0.25, 0.75), random_state=0)
model.fit(datasets.load_erpcore_p3())
print(model.levels_[["jitter", "jitter_ci_high", "reliability", "p_jitter"]].round(3))

# %%
# The component is the part of the response that rises and falls within the window. It
# is smaller than the average, which also holds a slow wave and the end of earlier
# waves.
viz.plot_component(model, picks="CPz")

# %%
# With about 100 trials each, no one's jitter is proven, and single latencies are
# unreliable: they stay close to the mean, and only their order tells something. Each
# person has a topography of their own, which is the clearest one in the window and need
# not be a textbook P3's. In this person it is largest as a negativity at PO8.
viz.plot_sorted_trials(model, subject="sub-10")

# %%
# A weak measure can still answer a question across people. Correlate the latency with
# the reaction time in each person, and test those six correlations.
trials = model.trials_.dropna(subset=["latency", "rt"])
people = trials.groupby("subject", observed=True)
r = people.apply(lambda t: t["latency"].corr(t["rt"], method="spearman"))
test = stats.ttest_1samp(np.arctanh(r), 0)
print(r.round(2), f"\nMean r = {r.mean():.2f}, p = {test.pvalue:.2g}")

# %%
# The later the component, the slower the response, in all six people. Take that as an
# illustration: we chose the window after trying several, and with centro-parietal
# channels alone the mean correlation is only 0.09. So what is timed may be a wave
# that accompanies the P3.
third = np.ceil(3 * people["latency"].rank(pct=True))
means = trials.groupby([third, "subject"], observed=True)["rt"].mean().unstack()
_, panel = plt.subplots(figsize=(6, 4), layout="constrained")
(means - means.mean()).plot(ax=panel, marker="o")
panel.set_xticks([1, 2, 3], ["early", "middle", "late"])
panel.set(
    xlabel="Third of the trials, by the component's latency",
    ylabel="Reaction time, from the person's mean (ms)",
)
