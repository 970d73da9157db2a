"""Kafka, through aiokafka: events out and, for replicas, quotes in."""
