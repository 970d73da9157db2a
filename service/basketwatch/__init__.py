"""Static-arbitrage bounds for basket options."""
