import h5py
import numpy as np
import pytest
from output.doubles import file_size_limit, on_ranks

from rheodg.runtime.errors import InputError, RunError
from rheodg.runtime.output import checkpoint
from rheodg.runtime.schemes.state import State

CELLS = 23


def states(cell_ids):
    fields = {"u": np.add.outer(cell_ids, np.eye(4, 50)), "a/b": cell_ids.astype(np.float32)}
    scalars = {"time": np.array(0.3), "outlet ../é": np.arange(3), "none yet": np.empty((0, 2))}
    return {"flow": State(cell_ids, fields, scalars), "averages": State(cell_ids, {}, {})}


def check_reading(path, cell_ids, comm):
    header = checkpoint.read_header(path)
    assert header["note"] == "kept"
    found = checkpoint.read(path, header, cell_ids, comm)
    for name, expected in states(cell_ids).items():
        np.testing.assert_equal(vars(found[name]), vars(expected))
    assert found["flow"].fields["a/b"].dtype == np.float32


@pytest.fixture
def path(tmp_path, world):
    checkpoint.write(tmp_path / "one.h5", {"note": "kept"}, states(np.arange(CELLS)), CELLS, world)
    return tmp_path / "one.h5"


def test_any_partition_reads_what_any_other_wrote(path, world):
    code = """
        from pathlib import Path
        from output.test_checkpoint import CELLS, check_reading, checkpoint, np, states
        checkpoint.BLOCK_BYTES = 5000
        path = Path(sys.argv[1])
        mine = np.split(np.random.default_rng(0).permutation(CELLS), [0, 7])[comm.rank]
        check_reading(path, mine, comm)
        checkpoint.write(path.with_name("three.h5"), {"note": "kept"}, states(mine), CELLS, comm)
    """
    on_ranks(3, code, path)
    check_reading(path.with_name("three.h5"), np.arange(CELLS)[::-1], world)
    with h5py.File(path.with_name("three.h5")) as file:
        assert file.attrs["format"] == 1
        assert np.array_equal(file["flow/fields/u"][:, 0, 1], np.arange(CELLS))


def test_damage_anywhere_is_refused(path):
    whole = path.read_bytes()
    places = [0, 40, 300, 512, len(whole) - 1, *np.random.default_rng(0).integers(len(whole), size=50)]
    for place in places:
        flipped = whole[:place] + bytes([whole[place] ^ 16]) + whole[place + 1 :]
        for damaged in (flipped, whole[:place]):
            path.write_bytes(damaged)
            with pytest.raises(InputError, match="damaged"):
                checkpoint.read_header(path)


def test_a_later_format_is_refused_as_such(path):
    path.write_bytes(path.read_bytes().replace(b"checkpoint 1", b"checkpoint 2", 1))
    with pytest.raises(InputError, match="format 2"):
        checkpoint.read_header(path)


def test_a_full_disk_leaves_the_earlier_checkpoint(path, world):
    whole = path.read_bytes()
    for room in np.linspace(0, len(whole) - 1, 12, dtype=int).tolist():
        with pytest.raises(RunError, match="Make room"), file_size_limit(room):
            checkpoint.write(path, {"note": "lost"}, states(np.arange(CELLS)), CELLS, world)
        assert path.read_bytes() == whole
        assert list(path.parent.iterdir()) == [path]
