"""Streaming group anomaly detection with one-class support measure machines."""
