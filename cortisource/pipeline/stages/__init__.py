"""The stages that write files of their own. The others are functions of the numerical packages."""
