import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from impvar_cli.algebra.arrays import either


@given(st.lists(st.tuples(st.booleans(), st.floats(), st.floats()), min_size=1), st.sampled_from([1, -2]))
def test_either_picks_the_same_bits_as_where(cells, step):
    rows, chosen, others = (np.array(column)[::step] for column in zip(*cells, strict=True))
    assert either(rows, chosen, others).tobytes() == np.where(rows, chosen, others).tobytes()
    assert either(rows, chosen).tobytes() == np.where(rows, chosen, 0.0).tobytes()
