"""Files of any format: their names, their digests, and writing them whole."""
