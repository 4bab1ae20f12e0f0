"""All that can be known of the inputs in seconds, before any long work."""
