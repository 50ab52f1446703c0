"""Small runs of the real solver, and what it means for two result folders to hold one answer."""

import json
import signal
from contextlib import contextmanager
from pathlib import Path
from unittest import mock
from xml.etree import ElementTree

import h5py
import numpy as np

import rheodg
from rheodg.runtime.output.folder import ResultFolder
from rheodg.runtime.output.history import read_table
from rheodg.runtime.output.record import Record

CHANNEL = Path(__file__).with_name("channel.toml")
TOLERANCE = 1e-7  # of the solves' 1e-10


def channel(changes=None):
    return rheodg.Case.load(CHANNEL, changes)


@contextmanager
def without_picture():
    """It takes longer than these runs."""
    with mock.patch.object(ResultFolder, "write_report"):
        yield


def run(case, folder, stop_after=None, **options):
    """With SIGTERM in the step `stop_after`."""
    add_step = Record.add_step

    def add_and_signal(record, flow, values):
        add_step(record, flow, values)
        if flow.steps == stop_after and flow.comm.rank == flow.comm.size - 1:
            signal.raise_signal(signal.SIGTERM)

    with without_picture(), mock.patch.object(Record, "add_step", add_and_signal):
        return rheodg.run(case, folder, **options)


def summary(folder):
    return json.loads((folder / "summary.json").read_text(), parse_constant=AssertionError)


def frame_times(folder):
    """By series. Each piece must be a whole file, and no other file may lie among them."""
    times, listed = {}, set()
    for series in folder.glob("*.pvd"):
        entries = list(ElementTree.parse(series).iter("DataSet"))
        times[series.name] = np.array([float(entry.get("timestep")) for entry in entries])
        for index in (folder / entry.get("file") for entry in entries):
            pieces = [piece.get("Source") for piece in ElementTree.parse(index).iter("Piece")]
            assert all(index.with_name(p).read_bytes().rstrip().endswith(b"</VTKFile>") for p in pieces)
            listed |= {index.name, *pieces}
    assert {path.name for path in (folder / "fields").iterdir()} == listed
    assert not list(folder.glob("*.partial"))
    return times


def saved_state(path):
    """Time levels, Windkessels and running averages."""
    with h5py.File(path) as file:
        groups = [file[name] for name in ("flow/fields", "flow/scalars", "averages/fields") if name in file]
        return {data.name: data[...] for group in groups for data in group.values()}


def numbers(folder):
    tables = {f"{p.name} {name}": v for p in folder.glob("*.csv") for name, v in read_table(p).items()}
    tables = {name: values for name, values in tables.items() if "iterations" not in name}
    return tables | saved_state(folder / "checkpoint.h5") | frame_times(folder)


def assert_same(found, expected):
    """Of two dictionaries of arrays. All of these flows have sizes near one."""
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        bound = TOLERANCE * abs(values).max(initial=1)
        np.testing.assert_allclose(found[name], values, 0, bound, equal_nan=False, err_msg=name, strict=True)


def assert_same_results(folder, expected):
    assert_same(numbers(folder), numbers(expected))
    assert all(summary(folder)[key] == summary(expected)[key] for key in ("status", "steps"))
