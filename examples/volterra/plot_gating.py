"""
How does the response to a second click recover?
================================================

A click weakens the response to the next one. With an interval that varies
continuously, a second-order kernel gives the whole recovery curve, although the two
responses overlap.
"""

# %%
# The clicks are identical, so they share one first-order kernel.
import matplotlib.pyplot as plt
import numpy as np

from mne_interact import VolterraHansen, simulation, viz

epochs, truth = simulation.simulate_paired_clicks(800, random_state=0)
model = VolterraHansen(
    {"s1": 0.0, "s2": "isi"},
    kernels=[("s2", "s1")],
    n_basis=2,
    tie={"s2": "s1"},
    lags=(0, 0.4),
).fit(epochs)

# %%
# The modulation is the response turned over, and it fades as the interval grows.
viz.plot_kernel(model, ("s2", "s1"), picks="Fz")

# %%
# The ratio of the second N100 to the first follows the true curve.
intervals = np.linspace(0.16, 0.88, 30)


def n100(evoked):
    """Read Fz at 0.12 s."""
    return evoked.get_data("Fz")[0, evoked.time_as_index(0.12, use_rounding=True)[0]]


seconds = [n100(model.response("s2", {"s1": interval})) for interval in intervals]
figure, axes = plt.subplots(layout="constrained")
axes.plot(intervals, 1 + truth.strength(intervals), "0.6", linewidth=4, label="truth")
axes.plot(intervals, seconds / n100(model.evokeds_["s1"]), "#0072B2", label="estimate")
axes.set(xlabel="Interval (s)", ylabel="Second N100 / first", ylim=(0, 1))
axes.legend()
plt.show()
