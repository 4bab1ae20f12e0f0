"""Synchronisation and its DFA at the electrodes, without a head: python sensor_markers.py EEG"""

import sys

import mne

import cortisource as cs

raw = mne.io.read_raw(sys.argv[1])
found = cs.SourceModel(None, raw.info).fit(raw).synchronisation(seconds=60)
table = found.to_data_frame()
print(table[["si_gamma", "dfa_short_gamma", "z_dfa_short_gamma", "p_dfa_short_gamma"]].round(3))
print(table.attrs["units"]["dfa_short_gamma"])
