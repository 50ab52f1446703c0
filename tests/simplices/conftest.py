from functools import cache, partial

import pytest
from simplex_meshes import written


@pytest.fixture(scope="session")
def mesh_file(tmp_path_factory):
    return cache(partial(written, tmp_path_factory.mktemp("meshes")))
