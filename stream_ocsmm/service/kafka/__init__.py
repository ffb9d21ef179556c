"""Detection on a Kafka topic, exactly once. `run` starts it, and `worker` is the main loop."""
