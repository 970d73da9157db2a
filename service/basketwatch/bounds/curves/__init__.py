"""One call curve for each underlying, and the bounds on baskets that follow from them."""
