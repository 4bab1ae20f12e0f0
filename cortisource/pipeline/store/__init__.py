"""The output folder and the cache of the stages."""
