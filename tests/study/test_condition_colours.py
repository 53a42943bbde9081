"""The rule by which conditions get their colours."""

import numpy as np

from workbench.core.data import Events
from workbench.core.data.condition_colours import ConditionColours


def test_a_condition_keeps_its_place_as_others_are_added_picked_and_reordered():
    rng = np.random.default_rng(0)
    colours, known = ConditionColours(), {}
    for _ in range(30):
        names = list(map(str, rng.choice(list("ABCDEFGHIJ"), rng.integers(1, 5), replace=False)))
        for name in names:
            colours.meet(name)
        for name, place in zip(names, colours.of(names), strict=True):
            assert known.setdefault(name, place) == place
    assert sorted(known.values()) == list(range(10))


def test_a_code_hands_its_place_to_one_name_and_gives_way_to_it():
    colours = ConditionColours()
    for name, formerly in [("1", None), ("2", None), ("Tone", "2"), ("Word", "2")]:
        colours.meet(name, formerly)
    assert colours.of(["Word", "Tone", "1"]) == [2, 1, 0]
    codes = np.array([2, 5])
    other_run = Events(codes * 10, codes, 0 * codes, 100.0, 100, names={"5": "Tone"})
    assert colours.of_codes(other_run) == {2: 3, 5: 1}
