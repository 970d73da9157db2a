"""What single-asset quotes say: each asset on its own, and baskets of them."""
