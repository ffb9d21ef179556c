"""Pure numerics. Nothing here knows of files, clocks or Kafka."""
