"""What `stream-ocsmm demo` runs: a simulated stream, and a per-event detector to compare with."""
