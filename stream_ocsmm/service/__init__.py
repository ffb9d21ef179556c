"""The running service: source, decode, group, score, decide, sink."""
