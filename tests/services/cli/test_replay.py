from hypothesis import example, given
from hypothesis import strategies as st

from edgehive.services.cli.demo.replay import path_of
from edgehive.services.cli.demo.visitor import Visit
from tests.support.traffic import send


@given(st.sampled_from(["/a", "/a/", "http://a.example", "a"]), st.text("/?#%.;&=+[]:@\\ aé2F", max_size=8))
@example("/a", "?")
@example("/a", "??")
@example("/a", "/../b")
def test_a_right_body_is_never_taken_for_a_wrong_one_whatever_the_key(origin, start, rest):
    assert send(origin.url, [Visit(0, path_of(start + rest))]).first_problem is None
