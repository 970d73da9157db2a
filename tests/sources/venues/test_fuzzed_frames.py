from itertools import islice

from tests.fuzz.venues import fuzz


def test_a_short_fuzz_reaches_every_reader_and_raises_nothing():
    assert len(set(islice(fuzz(seed=1), 2_000))) == 15
