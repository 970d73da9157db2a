"""Results laid out for people: figures, tickets, plots and spreadsheets."""
