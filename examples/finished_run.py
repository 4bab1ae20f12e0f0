"""Read what the command line wrote: python finished_run.py OUT"""

import sys

import cortisource as cs

run = cs.read_run(sys.argv[1])
for finding in run.summary["findings"]:
    if finding["headline"]:
        print(finding["text"])
print(cs.headmodel.locate_patch(run.head, run.maps["source_power"].idxmax()))
cs.viz.make_brain(run.head, run.maps["source_power"], unit=run.maps.attrs["units"]["source_power"]).show()
