"""Prometheus metrics, one file for each stage of a quote's way. All are kept in the service's process."""
