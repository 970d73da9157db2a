"""From what the quotes show to the events that open, update and close alerts."""
