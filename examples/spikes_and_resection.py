"""Localise marked spikes and compare them with a resection: python spikes_and_resection.py HEAD EEG ZONE"""

import sys

import mne

import cortisource as cs

head, eeg, resection = sys.argv[1:]
raw = mne.io.read_raw(eeg)
fitted = cs.SourceModel(head, raw.info).fit(raw, events="spike")
sources = fitted.sources()
for spike in sources.spikes:
    print(f"{spike.average.count} spikes:", cs.headmodel.locate_patch(fitted.head, spike.strongest["peak"]))

comparison = fitted.compare(sources, resection=resection)
print(comparison.tables["concordance"].query("primary == 1")[["map", "distance_mm", "auc", "p_corrected"]])
cs.viz.make_brain(
    fitted.head, sources["spike_peak"], outline={"Resection": comparison["in_resection"]}
).show()
