import os
import pickle

import numpy as np
import pytest

from nipype_tissue.core.numerics.heap import sparse_zeros


@pytest.mark.parametrize("shape", [(0, 3), (2, 5), (3, 1 << 20)])
def test_sparse_zeros_behave_as_any_others(shape):
    zeros, usual = sparse_zeros(shape, np.float32), np.zeros(shape, np.float32)
    zeros[..., 1] = usual[..., 1] = 2
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(zeros)), usual, strict=True)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_worker_does_not_write_into_its_parent():
    zeros = sparse_zeros((1 << 24,), np.uint8)
    if not (child := os.fork()):
        zeros[0] = 1
        os._exit(0)
    assert os.waitpid(child, 0)[1] == 0 and zeros[0] == 0
