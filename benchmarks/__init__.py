"""Accuracy and speed beside the peers. ``make benchmark`` runs it all; each module also runs alone."""
