"""What replicas read from Kafka: quotes, their share of the books, and alerts that others left open."""
