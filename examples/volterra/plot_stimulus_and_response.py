"""
Which part of the average belongs to the button press?
======================================================

In a stimulus-locked average, the response to the press is smeared over the reaction
times, and in a press-locked one the stimulus response is. Because the reaction time
varies, the two can be told apart.
"""

# %%
# Each trial has a cue, a stimulus at time 0 and a press. Metadata give the latencies.
import matplotlib.pyplot as plt

from mne_interact import VolterraHansen, simulation

epochs, truth = simulation.simulate_cued_trials(400, miss_rate=0.1, random_state=0)
print(epochs.metadata.head())

# %%
# ``lags`` says how long each response lasts. Without it the kernels span the whole
# epoch, and pick up more slow noise.
model = VolterraHansen(
    {"cue": "cue", "stim": 0.0, "resp": "rt"},
    lags={"cue": (0, 0.6), "stim": (0, 0.7), "resp": (-0.25, 0.4)},
).fit(epochs)
print(model.intervals_)

# %%
# The plain average of each event is what a model of that event alone gives.
figure, axes = plt.subplots(1, 2, sharey=True, figsize=(9, 3.5), layout="constrained")
for panel, event in zip(axes, ["stim", "resp"], strict=True):
    alone = VolterraHansen({event: model.latencies[event]}, lags=model.lags[event])
    for label, source, color in [
        ("truth", truth.evokeds, "0.6"),
        ("plain average", alone.fit(epochs).evokeds_, "#D55E00"),
        ("separated", model.evokeds_, "#0072B2"),
    ]:
        evoked = source[event]
        panel.plot(evoked.times, evoked.get_data("Cz", "uV")[0], color, label=label)
    panel.set(xlabel=f"Time from {event} (s)", xlim=model.lags[event])
axes[0].set_ylabel("Cz (µV)")
axes[0].legend()
plt.show()
