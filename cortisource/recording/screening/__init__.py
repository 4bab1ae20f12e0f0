"""Finds the artefacts of a recording and takes them out. `artefacts` joins the steps."""
