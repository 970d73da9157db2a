"""Where quotes come from: MQTT, Kafka and files, and their decoding."""
