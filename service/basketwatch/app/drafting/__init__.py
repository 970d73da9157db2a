"""What `init` makes of some quotes."""
