"""What each inverse makes of sources that are all independent. See localisation.py."""

import numpy as np
from localisation_judge import show
from localisation_scene import NAMES
from scipy.spatial.distance import cdist

from cortisource.connectivity import patch_nodes, phase_cones, synchronisation
from cortisource.inverse import make_inverse, resolution_map
from cortisource.recording import make_recording
from cortisource.simulation import simulate_background

SNR = 3.0


def leakage(model, _):
    """Nothing is coupled here, so all coherence, and all SI above that of noise, is the inverse's doing."""
    patches, truth, rows = model.head.patches, model.scene.truth(0)[0], {}
    variance, axes = np.linalg.eigh(truth @ truth.T)
    root = axes * np.sqrt(variance.clip(0))
    slow, fast = (
        make_recording(simulate_background(root, seconds * sfreq, sfreq), NAMES, sfreq)
        for seconds, sfreq in ((40, 250), (20, 1000))
    )
    gain, apart = np.vecdot(model.field, patches.normal), cdist(patches.position, patches.position)
    pairs = {
        "neighbours": patches.adjacency.toarray() > 0,
        "20–40 mm": (apart > 20) & (apart < 40),
        "over 60 mm": apart > 60,
    }
    choices = {"`eloreta`": ("eloreta", None), "`csl`": ("csl", None)}
    choices |= {f"`wcsl`, λ = {value:g}": ("wcsl", value) for value in (0.1, 1, 4)}
    for name, (method, value) in choices.items():
        kernel = make_inverse(gain, method, adjacency=patches.adjacency, snr=SNR, smoothness=value).kernel
        coherence, nodes = np.abs(np.corrcoef(kernel @ slow.read())), patch_nodes(model.head, kernel)
        maps = synchronisation(slow, nodes, frames=False).maps
        spread = resolution_map(kernel, gain, patches.position, draws=1).spread
        rows[name] = {
            "Spread (mm)": f"{np.median(spread):.0f}",
            **{f"Coherence, {key}": f"{coherence[among].mean():.2f}" for key, among in pairs.items()},
            "SI, theta": f"{np.mean(maps['si_theta']):.2f}",
            "SI, gamma": f"{np.mean(maps['si_gamma']):.2f}",
            "DFA of gamma SI": f"{np.nanmean(maps['dfa_short_gamma']):.2f}",
            "Cone frames a second": f"{np.nanmean(phase_cones(fast, nodes, (80, 150)).rate):.1f}",
        }
    show("Inverse", rows)
