"""The report: its page, and all words about the results. Nothing here computes a result."""
