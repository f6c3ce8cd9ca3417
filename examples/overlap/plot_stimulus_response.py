"""
Is the effect in the stimulus response, or in the button press?
===============================================================

Rare stimuli evoke a larger positivity, but they also delay the button press. The
press has a response of its own, so the difference between the plain averages mixes a
real effect with a shifted one. Overlap regression tells them apart.
"""

# %%
# We simulate the task, and cut epochs around both kinds of event as usual.
import matplotlib.pyplot as plt
import mne

from mne_interact import OverlapRegressor, simulation, viz

raw, truth = simulation.simulate_overlap(1000, random_state=0)
epochs = mne.Epochs(
    raw, truth.events, truth.event_id, -0.2, 0.8, metadata=truth.metadata
)

# %%
# Each kind of event gets a formula. With treatment coding, the coefficient of
# ``condition`` is the difference wave, rare minus frequent.
formula = {"stim": "1 + condition", "resp": "1"}
model = OverlapRegressor(formula).fit(epochs)
print(model.design_)

# %%
# Responses can be separated because the intervals between them vary.
viz.plot_intervals(model)

# %%
# In single trials, the negativity after the press follows the reaction time. It is
# gone once each trial's neighbours are subtracted.
viz.plot_erp_image(model, epochs, selection="stim", sort_by="rt", picks="Cz", smooth=20)

# %%
# The same model with ``overlap=False`` gives the difference of the plain averages.
# Its late negativity is an artefact of the slower presses.
plain = OverlapRegressor(formula, overlap=False).fit(epochs)
key = "stim/condition[T.rare]"
mne.viz.plot_compare_evokeds(
    {
        "truth": truth.evokeds[key],
        "plain averages": plain.evokeds_[key],
        "corrected": model.evokeds_[key],
    },
    picks="Cz",
    colors=["0.6", "#D55E00", "#0072B2"],
    title="Rare minus frequent at Cz",
    show_sensors=False,
    truncate_yaxis=False,
)
plt.show()
