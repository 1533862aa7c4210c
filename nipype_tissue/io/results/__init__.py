"""Results: what each file will hold, its final name, and its publishing."""
