from workbench.core.running.memory import RecentlyUsed


def test_what_has_gone_unused_for_longest_goes_first():
    kept = RecentlyUsed(2)
    kept.keep("a", 1)
    kept.keep("b", 2)
    assert kept.get("a") == 1
    kept.keep("c", 3)
    assert ("b" in kept, kept.get("b"), len(kept)) == (False, None, 2)
    assert [kept.drop_oldest(), kept.drop_oldest()] == [1, 3]
