"""What one expiry's quotes show: bounds, breaches and conflicts. It has no clock."""
