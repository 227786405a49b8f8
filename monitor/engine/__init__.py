"""Observations in, readings and alerts out. It knows no JSON, Kafka or file."""
