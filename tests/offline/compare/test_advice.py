"""Which run `aec compare` recommends."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from aec.offline.compare.advice import recommended
from aec.offline.compare.rating import EchoRating, Rating


def rating(removed_db=20.0, lost_db=2.0, over_noise_db=1.0, over_voice_db=1.0):
    return Rating(lost_db, EchoRating(removed_db, over_noise_db, over_voice_db))


@pytest.mark.parametrize(
    ("run", "is_better"),
    [
        (rating(removed_db=30, lost_db=2.3), True),
        (rating(lost_db=0.5), True),
        (rating(removed_db=23), False),
        (rating(removed_db=40, lost_db=4), False),
        (rating(removed_db=17, lost_db=0), False),
        (rating(lost_db=0, over_noise_db=2), False),
        (rating(removed_db=30, over_voice_db=2), False),
    ],
)
def test_a_run_must_be_clearly_better_in_one_way_and_pay_little_for_it(run, is_better):
    assert recommended({"default": rating(), "run": run}) == ("run" if is_better else "default")


def test_removing_more_of_an_echo_that_is_gone_is_no_gain():
    assert recommended({"default": rating(removed_db=45), "run": rating(removed_db=60)}) == "default"


RATINGS = st.builds(rating, st.floats(-10, 60), st.floats(0, 10), st.floats(0, 2), st.floats(0, 2))


@given(RATINGS, st.lists(RATINGS, max_size=5))
def test_the_advice_never_gives_up_voice_without_removing_far_more_echo(default, runs):
    ratings = {str(number): run for number, run in enumerate(runs)} | {"default": default}
    best = ratings[recommended(ratings)]
    more_lost_db = best.voice_lost_db - default.voice_lost_db
    assert more_lost_db <= 0 or best.echo.removed_db - default.echo.removed_db > 10 * more_lost_db
