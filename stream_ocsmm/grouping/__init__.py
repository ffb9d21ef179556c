"""Events into groups. Nothing here knows of detection, files or Kafka."""
