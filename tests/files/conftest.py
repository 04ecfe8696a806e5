import pytest
import scipy.io

import covnum as cn
from tests.files.samples import write


@pytest.fixture
def load(tmp_path):
    """Load a problem from a MATLAB workspace of these variables, and any further bytes."""

    def save_and_load(keys, extra=b""):
        path = tmp_path / "p.mat"
        scipy.io.savemat(path, keys)
        return cn.load(write(path, path.read_bytes() + extra))

    return save_and_load
