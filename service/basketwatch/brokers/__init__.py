"""What sources and sinks need to reach a broker: credentials, Kafka's clients and topics, and back-off."""
