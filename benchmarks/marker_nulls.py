"""What do the markers flag? python benchmarks/marker_nulls.py FOLDER PART

PART is sync, cones, ripples, released (some scenes with ``null = "spectrum"``), report, or cost. Each
simulated run goes through `map_synchrony` or `map_cones`, and is added to a table in FOLDER. A part that is
started again goes on where it stopped.
"""

import sys
import time
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pandas as pd
from marker_scenes import Grid, Net, simulate

from cortisource.connectivity import ConeOptions, SyncOptions, map_cones, map_synchrony, markers
from cortisource.recording import select_eeg

RUNS, NEAR_MM = {"sync": 20, "cones": 20, "ripples": 12, "released": 8}, 30
POWER = [("power one", 2), ("power together", 4), ("power scattered", 4)]
MUSCLE = [(f"{muscle} {kind}", 4) for muscle in ("temporalis", "frontalis") for kind in ("tonic", "bursts")]
SCENES = {
    "sync": [("none", 0), *POWER, ("synchrony", 2), ("lagged", 2)],
    "cones": [("none", 0), ("bursts", 4), ("cone", 1), ("cone", 4)],
    "ripples": [
        *(("none", 0), ("ripples", 0.5), ("ripples", 2), *MUSCLE),
        *(("temporalis bursts", 1), ("ripples + temporalis bursts", 2)),
    ],
}
RELEASED = {"sync": [POWER[0], ("synchrony", 2)], "cones": [("bursts", 4), ("cone", 4)]}
SHOWN = {"sync": ("si_", "dfa_gamma", "dfa_short_gamma"), "cones": "cone_", "ripples": ("band_", "burst")}


def run(model, kind, scene, strength, null, seed):
    """Yield a row for each space and map. To save time, sync gets only the 60 patches around the centre."""
    if kind == "sync":
        band, seconds, sfreq, analyse = (30, 50), 120, 250, map_synchrony
        options = SyncOptions(bands={"gamma": (*band, 0.08)}, null=null, seed=seed)
    else:
        band, seconds, sfreq, analyse = (80, 150), 10 if kind == "cones" else 20, 1000, map_cones
        options = ConeOptions(bands={"ripple": band}, null=null, seed=seed, shuffles=0)
    recording, centre = simulate(model, scene, strength, band, seconds, sfreq, seed)
    spaces = model.spaces(centre, 60 if kind == "sync" else None)
    imager = SimpleNamespace(head=None, inverse=SimpleNamespace(kernel=None)) if "cortex" in spaces else None
    with patch.object(markers, "patch_nodes", lambda *_, **__: spaces["cortex"][0]):
        found = analyse(select_eeg(recording, model.cap), imager, options)
    for space, (name, (_, distance)) in zip(found.spaces, reversed(spaces.items()), strict=True):
        for column in (column for column in space.tests if column.startswith(SHOWN[kind])):
            test, flagged, values = space.tests[column], space.flagged(column), space.maps[column]
            yield {
                "space": name,
                "map": column,
                "flagged": flagged.any(),
                "found": flagged.any() and distance[space.place(column)] <= NEAR_MM,
                "at_centre": flagged[distance.argmin()],
                "unguarded": flagged.any() or (test.explained is not None and test.explained.any()),
                "peak_near": distance[np.nanargmax(values)] <= NEAR_MM,
            }


def cost(net):
    """Print the processor time of each default analysis of a minute, on all nodes, with each null."""
    imager = SimpleNamespace(head=None, inverse=SimpleNamespace(kernel=None))
    for analyse, options, sfreq in ((map_synchrony, SyncOptions, 250), (map_cones, ConeOptions, 1000)):
        eeg = select_eeg(simulate(net, "none", 0, None, 60, sfreq, 0)[0], net.cap)
        with patch.object(markers, "patch_nodes", lambda *_, **__: net.cortex):
            analyse(eeg, None, options(surrogates=0))  # designs the filters
            for chosen in ({"surrogates": 0}, {}, {"null": "spectrum"}):
                start = time.process_time()
                analyse(eeg, imager, options(**chosen))
                print(analyse.__name__, chosen, f"{time.process_time() - start:.1f} s", flush=True)


def main():
    folder, part = Path(sys.argv[1]), sys.argv[2]
    if part == "cost":
        cost(Net(folder))
        return
    if part == "report":
        runs = pd.concat(pd.read_csv(path, sep="\t") for path in sorted(folder.glob("nulls-*.tsv")))
        groups = runs.groupby(["kind", "null", "scene", "strength", "space", "map"])
        counts = groups.sum().drop(columns="seed").assign(runs=groups.size())
        cells = counts.astype(str).agg("/".join, axis=1)
        for _, own in cells.groupby("kind"):
            print(own.unstack().to_csv(sep="\t"))
        print("Each cell:", "/".join(counts.columns))
        return
    null, models, path = (
        "spectrum" if part == "released" else "matched",
        (Net(folder), Grid(folder)),
        folder / f"nulls-{part}.tsv",
    )
    rows = pd.read_csv(path, sep="\t").to_dict("records") if path.is_file() else []
    plan = RELEASED if part == "released" else {part: SCENES[part]}
    for seed in range(rows[-1]["seed"] + 1 if rows else 0, RUNS[part]):
        for kind, scene, strength in ((kind, *own) for kind, scenes in plan.items() for own in scenes):
            labels = {"kind": kind, "null": null, "scene": scene, "strength": strength, "seed": seed}
            for model in models[: 1 if "temporalis" in scene or "frontalis" in scene else 2]:
                rows += [labels | row for row in run(model, kind, scene, strength, null, seed)]
        pd.DataFrame(rows).to_csv(path, sep="\t", index=False)


if __name__ == "__main__":
    main()
