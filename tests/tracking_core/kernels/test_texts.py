"""Words are read and written through raw pointers, which numba does not check by itself."""

import numba
import numpy as np
import pytest

from tracking_core.kernels.texts import put_word, word_at


@pytest.mark.parametrize(
    "access", [lambda data, at: word_at(data, at), lambda data, at: put_word(data, at, np.uint64(1))]
)
def test_numbas_bounds_check_covers_every_byte_of_a_word(access):
    checked, data = numba.njit(boundscheck=True)(access), np.zeros(48, np.uint8)[16:32]
    for at in (0, 8):
        checked(data, at)
    for at in (-1, 9, 16):
        with pytest.raises(IndexError):
            checked(data, at)
