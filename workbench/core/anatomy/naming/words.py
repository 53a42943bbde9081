"""Plain words for FreeSurfer's regions and structures."""

SIDES = ("left", "right")
_TEMPORAL = "temporal lobe"

# The lobes are FreeSurfer's grouping of the regions of Desikan and others (2006).
_BY_LOBE = {
    "frontal lobe": {
        "superiorfrontal": "superior frontal gyrus",
        "rostralmiddlefrontal": "rostral middle frontal gyrus",
        "caudalmiddlefrontal": "caudal middle frontal gyrus",
        "parsopercularis": "inferior frontal gyrus (pars opercularis)",
        "parstriangularis": "inferior frontal gyrus (pars triangularis)",
        "parsorbitalis": "inferior frontal gyrus (pars orbitalis)",
        "lateralorbitofrontal": "lateral orbitofrontal cortex",
        "medialorbitofrontal": "medial orbitofrontal cortex",
        "precentral": "precentral gyrus",
        "paracentral": "paracentral lobule",
        "frontalpole": "frontal pole",
    },
    "parietal lobe": {
        "postcentral": "postcentral gyrus",
        "superiorparietal": "superior parietal lobule",
        "inferiorparietal": "inferior parietal cortex",
        "supramarginal": "supramarginal gyrus",
        "precuneus": "precuneus",
    },
    _TEMPORAL: {
        "superiortemporal": "superior temporal gyrus",
        "middletemporal": "middle temporal gyrus",
        "inferiortemporal": "inferior temporal gyrus",
        "bankssts": "banks of the superior temporal sulcus",
        "transversetemporal": "transverse temporal gyrus (Heschl's)",
        "fusiform": "fusiform gyrus",
        "entorhinal": "entorhinal cortex",
        "parahippocampal": "parahippocampal gyrus",
        "temporalpole": "temporal pole",
    },
    "occipital lobe": {
        "lateraloccipital": "lateral occipital cortex",
        "lingual": "lingual gyrus",
        "cuneus": "cuneus",
        "pericalcarine": "pericalcarine cortex",
    },
    "cingulate cortex": {
        "rostralanteriorcingulate": "rostral anterior cingulate cortex",
        "caudalanteriorcingulate": "caudal anterior cingulate cortex",
        "posteriorcingulate": "posterior cingulate cortex",
        "isthmuscingulate": "isthmus of the cingulate gyrus",
    },
    "insula": {"insula": "insula"},
}
REGIONS = {key: (words, lobe) for lobe, own in _BY_LOBE.items() for key, words in own.items()}
"""The words and the lobe of each region of the cortex, by FreeSurfer's name."""

NO_CORTEX = {"", "unknown", "???", "corpuscallosum", "medial_wall"}
"""What parcellations call the wall between the hemispheres, in lower case."""

_PAIRED = {
    (4, 43): "lateral ventricle",
    (5, 44): "lateral ventricle (temporal horn)",
    (31, 63): "lateral ventricle (choroid plexus)",
    (7, 46): "cerebellum",
    (8, 47): "cerebellum",
    (9, 48): "thalamus",
    (10, 49): "thalamus",
    (11, 50): "caudate nucleus",
    (12, 51): "putamen",
    (13, 52): "globus pallidus",
    (17, 53): "hippocampus",
    (18, 54): "amygdala",
    (26, 58): "nucleus accumbens",
    (28, 60): "ventral diencephalon",
}
_UNPAIRED = {
    14: "third ventricle",
    15: "fourth ventricle",
    16: "brainstem",
    85: "optic chiasm",
    **dict.fromkeys((192, 251, 252, 253, 254, 255), "corpus callosum"),
}
STRUCTURES = {number: ("", words, "") for number, words in _UNPAIRED.items()} | {
    number: (side, words, _TEMPORAL if words in ("hippocampus", "amygdala") else "")
    for pair, words in _PAIRED.items()
    for side, number in zip(SIDES, pair, strict=True)
}
"""The side, the words and the lobe of what is not cortex, by FreeSurfer's number."""

FLUID = 24
WHITE_MATTER = (2, 41, 77, 78, 79)
CEREBRUM = {2: 0, 3: 0, 41: 1, 42: 1}
"""The hemisphere of white matter, and of cortex that is not divided into regions."""


def region_words(label: str) -> tuple[str, str]:
    """Return the words and the lobe of a cortical label. Another atlas's keeps its own name."""
    return REGIONS.get(label, (label, ""))
