"""
Is the response to AB more than A plus B?
=========================================

Multisensory studies present two stimuli alone and together. Where the joint response
differs from the sum of the two, the senses interact.
"""

# %%
# Here B's P2 grows by 60% when A comes with it, and its N2 stays as it is. The interval
# is 0 on AB trials, and NaN on the others.
import matplotlib.pyplot as plt

from mne_interact import SuperpositionAnalysis, simulation

subjects, truth = simulation.simulate_pairs(
    16,
    60,
    intervals=[0],
    modulation={0: (1.0, 1.6)},
    different=True,
    ch_names=["Fz", "Oz"],
    random_state=0,
)
analysis = SuperpositionAnalysis(singles=("A", "B")).fit(subjects)
comparison = analysis.linearity()[0]

# %%
# The test's effect is AB - (A + B). Activity that all trials share, such as
# anticipation, is subtracted twice in it, so keep that out of the design.
print(comparison.omnibus.correct("holm").intervals())
comparison.plot(["Fz", "Oz"], correction="holm")
plt.show()
