"""Programs written against a release keep working. Never edit a recorded interface: record another at each release."""

import json
import runpy
from pathlib import Path

import pytest

HERE = Path(__file__).parent
SCRIPT = runpy.run_path(str(HERE.parents[1] / "scripts" / "record_interface.py"))


def breaks(released, today):
    found = []
    for thing, facts in released.items():
        now = today.get(thing, [])
        required = {fact for fact in (*facts, *now) if fact.endswith(SCRIPT["REQUIRED"])}
        found += [f"{thing}: lost {fact!r}" for fact in facts if fact not in now and fact not in required]
        found += [f"{thing}: gained {fact!r}" for fact in required if fact not in facts]
    return found


@pytest.fixture(scope="module")
def today():
    return SCRIPT["interface"]()


@pytest.mark.parametrize("path", sorted(HERE.glob("interface-*.json")), ids=lambda path: path.stem)
def test_all_that_a_release_offered_is_still_there(path, today):
    assert breaks(json.loads(path.read_text("utf-8")), today) == []


@pytest.mark.parametrize(
    ("changed", "allowed"),
    [
        (lambda a, b=1, d=3, *, c=2, e=4: None, True),
        (lambda a=0, b=1, c=2: None, True),
        (lambda a, *, c=2: None, False),
        (lambda a, b=5, *, c=2: None, False),
        (lambda a, d=3, b=1, *, c=2: None, False),
        (lambda a, *, b=1, c=2: None, False),
        (lambda a, /, b=1, *, c=2: None, False),
        (lambda z, b=1, *, c=2: None, False),
        (lambda a, b=1, *, c=2, d: None, False),
    ],
)
def test_additions_are_allowed_and_changes_are_not(changed, allowed):
    released = {"f": SCRIPT["arguments"](lambda a, b=1, *, c=2: None)}
    assert (breaks(released, {"f": SCRIPT["arguments"](changed)}) == []) == allowed
    assert breaks(released, {})
