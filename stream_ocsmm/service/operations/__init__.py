"""What operators watch: logs, metrics, health and status."""
