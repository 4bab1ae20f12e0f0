"""Finds what there is to localise. `searching` joins the steps."""
