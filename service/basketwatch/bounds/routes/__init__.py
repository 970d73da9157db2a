"""The ways of solving a book, and the choice between them."""
