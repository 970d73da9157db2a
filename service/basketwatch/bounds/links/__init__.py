"""Every underlying's curve in one sparse LP, tied by the relations among them. A relaxation, of any size."""
