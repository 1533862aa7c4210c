"""White-matter lesions one by one, and the regions that a mass touches."""

LOCATIONS = ("periventricular", "juxtacortical", "infratentorial", "deep")
"""The places of the McDonald criteria (Thompson et al. 2018), and all other white matter."""

SMALLEST_MM3 = 14
"""A ball of 3 mm across, the size from which those criteria count a lesion."""
