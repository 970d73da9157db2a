"""The running service, from the feed to the outbox, and the replicas and bridge that scale it out."""
