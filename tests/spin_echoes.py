"""The spin-echo equation, and a series that determines T1 and T2. Times are in seconds."""

import numpy as np

TR, TE = np.array([0.6, 1, 2, 3, 3, 3]), np.array([0.01, 0.01, 0.01, 0.01, 0.06, 0.1])


def spin_echo(density, t1, t2, tr=TR, te=TE):
    return density * (1 - 2 * np.exp(-(tr - te / 2) / t1) + np.exp(-tr / t1)) * np.exp(-te / t2)
