"""The names of places against FreeSurfer's labels of two measured heads."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import distance_transform_edt

from workbench import api
from workbench.core.anatomy.cortex.template import CAVEAT
from workbench.core.anatomy.naming.places import place_of_vertex
from workbench.core.anatomy.naming.words import REGIONS, SIDES, STRUCTURES
from workbench.core.anatomy.registration.to_template import register
from workbench.io.anatomy.freesurfer import atlas_names
from workbench.io.anatomy.template import template
from workbench.io.deidentify.gate import Gate


@pytest.fixture(scope="module")
def ecog(data):
    return api.read(data / "subjects" / "sample_ecog")


@pytest.fixture(scope="module")
def seeg(data):
    t1 = api.read(data / "heads" / "seeg_brain.mgz").t1
    labels = api.read(data / "heads" / "seeg_aparc+aseg.mgz").t1
    labels = replace(labels, data=labels.data.astype(np.uint16))
    return api.Anatomy("seeg", t1, parcellation=labels, label_names=atlas_names())


@pytest.fixture(params=["ecog", "seeg"])
def head(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="module")
def annotated(ecog):
    """With the volume's labels on the vertices, and its cortex undivided."""
    names, cortex = tuple(atlas_names()[str(1000 + k)][7:] for k in range(36)), []
    for side, each in enumerate(ecog.cortex, start=1):
        found = ecog.parcellation.sample((each.white.xyz + each.pial) / 2, nearest=True).astype(int)
        labels = np.where(found // 1000 == side, found % 1000, -1)
        cortex.append(replace(each, labels=labels, label_names=names))
    return replace(ecog, cortex=tuple(cortex), label_names={})


def among(head, mask, count):
    voxels = np.argwhere(mask)
    return head.parcellation.positions(np.random.default_rng(0).choice(voxels, count))


def cortex_of(head, count):
    """Positions in FreeSurfer's cortex, with its side, words and lobe for each."""
    labels = head.parcellation.data
    xyz = among(head, (labels > 1000) & (labels != 2000), count)
    keys = [head.label_at(each) for each in xyz]
    return xyz, np.array([(SIDES[key[4] == "r"], *REGIONS[key[7:]]) for key in keys])


def parts(anatomy, xyz):
    places = (api.place_at(anatomy, each) for each in xyz)
    return np.array([(each.side, each.region, each.lobe) for each in places])


def test_each_region_has_words_of_its_own_and_a_lobe():
    assert set(REGIONS) == set(template().cortex[0].label_names)
    assert len({words for words, _ in REGIONS.values()}) == 34
    assert len({lobe for _, lobe in REGIONS.values()}) == 6


def test_each_structure_has_freesurfers_side():
    for number, (side, _, _) in STRUCTURES.items():
        first = atlas_names()[str(number)].lower().partition("-")[0]
        assert side == (first if first in SIDES else "")


@pytest.mark.parametrize(
    ("number", "name", "lobe"),
    [
        (1022, "left postcentral gyrus", "parietal lobe"),
        (2024, "right precentral gyrus", "frontal lobe"),
        (2034, "right transverse temporal gyrus (Heschl's)", "temporal lobe"),
        (17, "left hippocampus", "temporal lobe"),
        (49, "right thalamus", ""),
        (8, "left cerebellum", ""),
        (43, "right lateral ventricle", ""),
        (16, "brainstem", ""),
    ],
)
def test_a_labelled_voxel_has_its_name(head, number, name, lobe):
    places = [api.place_at(head, each) for each in among(head, head.parcellation.data == number, 9)]
    assert {(each.name, each.lobe, each.approximate) for each in places} == {(name, lobe, False)}


def test_white_matter_and_the_outside_tell_their_distance_from_the_cortex(seeg):
    labels = seeg.parcellation.data[40:216, 40:216, 120:150]
    apart = np.zeros(seeg.parcellation.data.shape)
    apart[40:216, 40:216, 120:150] = distance_transform_edt(labels % 1000 * (labels > 1000) == 0)
    apart[..., :134] = apart[..., 136:] = 0
    left = seeg.parcellation.data == 2
    for xyz in among(seeg, left & (apart > 0) & (apart < 4), 20):
        assert api.place_at(seeg, xyz).name.startswith("left ")
    for xyz in among(seeg, left & (apart > 5.5), 20):
        mm = replace(seeg.parcellation, data=apart).sample(xyz[None], nearest=True)[0]
        assert api.place_at(seeg, xyz).name.startswith(f"white matter, {mm:.0f} mm from left ")


def test_the_scalp_gets_no_name_of_the_brain(ecog, annotated):
    scalp = ecog.surfaces["scalp"].xyz[::50]
    for anatomy in (ecog, annotated):
        places = [api.place_at(anatomy, each) for each in scalp]
        assert all(each.name.startswith("outside the brain") for each in places)
        assert not any(each.side or each.region or each.lobe for each in places)
    assert api.place_at(template(), [0, 0, 0.3]).name == "outside the brain"


def test_the_surfaces_labels_agree_with_the_volumes(ecog, annotated, note_figure):
    xyz, truth = cortex_of(ecog, 1000)
    side, region, _ = np.mean(parts(annotated, xyz) == truth, axis=0)
    note_figure("region", region)
    assert side > 0.995
    assert region > 0.95


def test_an_unsure_vertex_makes_its_name_unsure(annotated):
    left, right = annotated.cortex
    marked = left.labels == left.label_names.index("postcentral")
    anatomy = replace(annotated, cortex=(replace(left, unsure=marked), right))
    vertex = np.flatnonzero(marked)[500]
    for place in (api.place_at(anatomy, left.pial[vertex]), place_of_vertex(anatomy, 0, vertex)):
        assert (place.name, place.unsure) == ("left postcentral gyrus (unsure)", True)
    other = np.flatnonzero(left.labels == left.label_names.index("cuneus"))[500]
    assert api.place_at(anatomy, left.pial[other]).name == "left cuneus"


def test_a_bare_t1_gets_the_templates_names_and_never_the_wrong_side(head, note_figure):
    to_mni = template().to_mni.matrix @ np.linalg.inv(register(head.t1, template().t1))
    bare = api.Anatomy("bare", to_mni=api.Transform("mri", "mni", to_mni))
    xyz, truth = cortex_of(head, 2000)
    found = parts(bare, xyz)
    _, region, lobe = np.mean(found == truth, axis=0)
    note_figure("region, lobe, no side", [region, lobe, np.mean(found[:, 0] == "")])
    assert region > 0.65
    assert lobe > 0.85
    assert ((found[:, 0] == truth[:, 0]) | (found[:, 0] == "")).all()
    for place in (api.place_at(bare, each) for each in xyz[:300]):
        assert place.approximate
        assert place.name.endswith("template)")
        assert place.side or "side uncertain" in place.name or place.region in ("", "brainstem")
    for number, words in ((8, "cerebellum"), (16, "brainstem"), (10, "thalamus")):
        inside = among(head, head.parcellation.data == number, 100)
        assert np.mean(parts(bare, inside)[:, 1] == words) > 0.5


def test_a_heads_own_structures_and_sides_go_before_the_templates(data):
    sample = api.read(data / "subjects" / "sample")
    labels = sample.parcellation.data
    assert api.place_at(sample, among(sample, labels == 53, 1)[0]).name == "right hippocampus"
    assert set(parts(sample, among(sample, labels == 3, 500))[:, 0]) == {"left"}


def test_a_borrowed_cortex_is_never_taken_for_the_patients():
    cortex = template().cortex
    fitted = api.Anatomy("patient", cortex=cortex, caveat=CAVEAT)
    vertex = np.flatnonzero(cortex[1].labels == cortex[1].label_names.index("transversetemporal"))[
        9
    ]
    for anatomy in (template(), fitted):
        places = api.place_at(anatomy, cortex[1].pial[vertex]), place_of_vertex(anatomy, 1, vertex)
        assert {each.name for each in places} == {
            "near right transverse temporal gyrus (Heschl's; template)"
        }


def test_nothing_is_named_without_a_way_to_know():
    assert api.place_at(api.Anatomy("bare"), [0, 0, 0]).name == ""
    assert api.place_at(template(), [np.nan] * 3).name == ""
    with pytest.raises(api.InputError, match="three numbers"):
        api.place_at(template(), np.zeros((2, 3)))


def test_de_identifying_keeps_our_names_and_stops_a_labs(ecog, annotated):
    unsure = tuple(replace(each, unsure=each.labels > 9) for each in annotated.cortex)
    xyz = np.random.default_rng(0).uniform(-0.08, 0.08, (1500, 3))
    heads = ecog, template(), replace(annotated, cortex=unsure, parcellation=None)
    names = {api.place_at(anatomy, each).name for anatomy in heads for each in xyz}
    names |= {f"left {words}" for words, _ in REGIONS.values()}
    names |= {f"{side} {words}" for side, words, _ in STRUCTURES.values()}
    gate = Gate()
    assert [name for name in names if gate.label(name, "text") != name] == []
    left = replace(annotated.cortex[0], label_names=("Virtanen focus",) * 36)
    private = replace(annotated, cortex=(left, left))
    name = place_of_vertex(private, 0, int(left.labels.argmax())).name
    assert name == "left Virtanen focus"
    assert "Virtanen" not in Gate([private]).label(name, "text") + gate.prose(name)
