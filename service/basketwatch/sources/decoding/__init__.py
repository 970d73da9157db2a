"""Messages in, quotes out: our own format, and other feeds through a mapping."""
