"""From an MNE Raw to Brodmann coherence on the inflated brain: python brodmann_coherence.py HEAD EEG"""

import sys

import mne

import cortisource as cs

head, eeg = sys.argv[1:]
raw = mne.io.read_raw(eeg)  # with marks named "spike"
fitted = cs.SourceModel(head, raw.info).fit(raw, events="spike")
found = fitted.coherence(patches=False)

print(found.matrix("theta").round(2))  # areas × areas, in the second of the spike
print(found.tables["areas-top"].query("interval == 'spike' and band == 'theta'").head())
cs.viz.make_brain(fitted.head, found["coherence_spike_theta"], label="Mean theta coherence", top=None).show()
