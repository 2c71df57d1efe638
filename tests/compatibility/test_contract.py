"""A name that a release has offered stays. Never take a line out of contract.txt."""

from tests.compatibility.offered import offered, pinned


def test_all_that_was_promised_is_offered_and_all_that_is_offered_is_pinned(tmp_path):
    now, promised = offered(tmp_path), pinned()
    assert sorted(promised - now) == [], "these are gone, and users' scripts rely on them"
    assert sorted(now - promised) == [], "pin these with: python -m tests.compatibility.offered"
