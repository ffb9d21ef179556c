"""Deliver incidents' notices to people: at least once, in order, and each sink on its own."""
