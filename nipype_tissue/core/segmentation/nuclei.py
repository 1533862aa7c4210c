"""Win back the grey nuclei, whose myelin gives them nearly the intensity of WM."""


from ..volume import Array, Volume
from .lattice import Lattice

TOL = 0.3
SM = 3.0


def level_nuclei(values: Array, lattice: Lattice, nuclei: Volume, means: Array) -> None:
    pass
