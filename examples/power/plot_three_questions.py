"""
How do the ERP, evoked power and baseline power relate?
=======================================================

Van der Lubbe et al. (2016) ask three questions, and answer each with a regression
across subjects. Here they are put to 60 simulated subjects whose alpha rhythm is reset
by the stimulus.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np

from mne_interact import EvokedInducedDecomposer, simulation, viz

subjects, truth = simulation.simulate_oscillations(
    "phase_reset", 60, 80, ch_names=["Oz"], random_state=0
)
model = EvokedInducedDecomposer().fit(subjects)
viz.plot_band_power(model, "evoked")

# %%
# First, which bands make up the ERP's peak? The rhythm is in ``alpha1``, but its
# neighbours are so correlated with it that stepwise selection may pick one of them.
peak = [(0.19, 0.21)]
print(model.regress_erp(peak, scale="amplitude")[["term", "coef", "stderr", "p", "r2"]])

# %%
# Second, how much of the total power goes with evoked and with baseline power?
viz.plot_shares(model.regress_total())

# %%
# Third, does baseline power predict evoked power? Under a phase reset it must, and
# under an added response it does not. Evoked power keeps 1/n of the ongoing power,
# which would fake that link, so it is corrected here.
figure, axes = plt.subplots(layout="constrained")
for mechanism, color in [("phase_reset", "#D55E00"), ("additive", "#0072B2")]:
    subjects, _ = simulation.simulate_oscillations(
        mechanism, 60, 80, ch_names=["Oz"], random_state=0
    )
    model = EvokedInducedDecomposer({"alpha": truth.frequency}, unbiased=True).fit(
        subjects
    )
    slope = model.regress_evoked(peak).iloc[0]
    power = np.log10(model.to_data_frame(peak)[["baseline", "evoked"]] * 1e12)
    label = f"{mechanism}: slope {slope['coef']:.2f} ± {slope['stderr']:.2f}"
    axes.scatter(power["baseline"], power["evoked"], color=color, label=label)
axes.set(xlabel="Baseline power (log10 µV²)", ylabel="Evoked power (log10 µV²)")
axes.legend()
plt.show()
