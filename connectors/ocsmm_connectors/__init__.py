"""Kafka, files and notifiers. This package knows nothing of detection."""
