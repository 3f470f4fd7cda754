import numpy as np

from benchmarks import interjections


def test_default_keeps_the_start_of_words_said_over_a_settled_filter():
    losses_db = [interjections.losses_db("aec", *interjections.render(None, number)) for number in range(60)]
    assert np.mean(losses_db) < 0.15
