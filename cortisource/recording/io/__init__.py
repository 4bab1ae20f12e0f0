"""One reader for each format of recordings and event tables."""
