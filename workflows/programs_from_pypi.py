"""Make a folder of ANTs and FSL commands from PyPI's builds, for with_fsl_and_ants.py.

antspyx holds ANTs' own programs, and niimath is a clone of fslmaths::

    pip install antspyx niimath
    python programs_from_pypi.py bin
    export PATH="$PWD/bin:$PATH"
"""

import argparse
import shlex
import sys
from pathlib import Path

# Only antspyx's compiled library is loaded: importing the whole package takes seconds.
_ANTS = """
import sys
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
spec = PathFinder.find_spec("ants.lib", find_spec("ants").submodule_search_locations)
spec.loader.exec_module(library := module_from_spec(spec))
sys.exit(library.{}(sys.argv[1:]))
"""
_ANTS_PROGRAMS = "Atropos", "N4BiasFieldCorrection", "antsApplyTransforms", "antsRegistration"
_PROGRAMS = {name: _ANTS.format(name) for name in _ANTS_PROGRAMS}
_PROGRAMS["fslmaths"] = "import sys, niimath; sys.exit(niimath.main())"


def write_launchers(folder: Path) -> None:
    """One shell script per program, which runs it with this Python."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, code in _PROGRAMS.items():
        with (folder / name).open("x") as launcher:
            launcher.write(f'#!/bin/sh\nexec {shlex.join([sys.executable, "-c", code])} "$@"\n')
        (folder / name).chmod(0o755)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="a folder that holds no programs of these names yet")
    try:
        write_launchers(parser.parse_args().folder)
    except OSError as error:
        parser.error(f"{error.filename}: {error.strerror}; choose another folder")
