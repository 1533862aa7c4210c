"""What the network knows of a head: its classes, the brain mask and the intracranial space."""
