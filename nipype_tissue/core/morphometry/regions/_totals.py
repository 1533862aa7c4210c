"""The larger parts of the brain, as sums of regions."""

from typing import NamedTuple

from ._names import LEFT_CORTEX, REGIONS


class Total(NamedTuple):
    meaning: str
    regions: frozenset[int]


def named(*names: str) -> frozenset[int]:
    """On both sides."""
    full = {f"{side}-{name}" for name in names for side in ("Left", "Right", "ctx-lh", "ctx-rh")}
    return frozenset(number for number, region in REGIONS.items() if region.name in full)


# The cingulate and the insula are kept apart, since their lobes are a matter of convention.
_LOBES = {
    "frontal": "superiorfrontal rostralmiddlefrontal caudalmiddlefrontal parsopercularis parstriangularis "
    "parsorbitalis lateralorbitofrontal medialorbitofrontal precentral paracentral frontalpole",
    "parietal": "superiorparietal inferiorparietal supramarginal postcentral precuneus",
    "temporal": "superiortemporal middletemporal inferiortemporal bankssts fusiform transversetemporal "
    "entorhinal temporalpole parahippocampal",
    "occipital": "lateraloccipital lingual cuneus pericalcarine",
    "cingulate": "rostralanteriorcingulate caudalanteriorcingulate posteriorcingulate isthmuscingulate",
    "insular": "insula",
}

NUCLEI = named("Thalamus", "Caudate", "Putamen", "Pallidum", "Accumbens-area")

TOTALS = {
    "cortex": Total("the cerebral cortex", frozenset(number for number in REGIONS if number > LEFT_CORTEX)),
    "deep_gm": Total(
        "the thalamus, caudate, putamen, pallidum, accumbens, hippocampus and amygdala of both sides",
        NUCLEI | named("Hippocampus", "Amygdala"),
    ),
    "cerebellum": Total(
        "the cerebellum's cortex and white matter", named("Cerebellum-Cortex", "Cerebellum-White-Matter")
    ),
    **{
        f"{lobe}_lobe": Total(f"the {lobe} cortex of both sides", named(*parcels.split()))
        for lobe, parcels in _LOBES.items()
    },
}
