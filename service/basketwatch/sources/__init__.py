"""Where quotes come from: MQTT, venues, Kafka and files, and their decoding."""
