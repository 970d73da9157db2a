"""Where results go: the outbox, Kafka, metrics, the live page, tickets and plots."""
