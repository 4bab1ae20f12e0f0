"""From a T1 to tissue labels."""
