"""The finite-element machinery: meshes, assembly, the solver, and how sensors and sources couple to them."""
