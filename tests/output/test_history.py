import csv

import numpy as np
import pytest
from output.doubles import file_size_limit

from rheodg.runtime.output.files import as_file_name
from rheodg.runtime.output.history import History, flatten, read_table


def test_names_and_numbers_come_back_exactly(tmp_path):
    name, history = 'in, "let"\r\né', History()
    for time in (0.1, 1 / 3):
        history.append(flatten({"time": time, "forces": {name: [1e-300, 2]}}))
        history.save(tmp_path / "h.csv")
    with open(tmp_path / "h.csv", newline="", encoding="utf-8") as file:
        assert list(csv.reader(file)) == [
            ["time", f"forces.{name}.0", f"forces.{name}.1"],
            ["0.1", "1e-300", "2"],
            ["0.3333333333333333", "1e-300", "2"],
        ]


def test_columns_may_come_and_go(tmp_path):
    history = History()
    for row in ({"time": 1, "a": 2}, {"time": 2, "b": 3}):
        history.append(row)
        history.save(tmp_path / "h.csv")
    np.testing.assert_equal(
        read_table(tmp_path / "h.csv"), {"time": [1, 2], "a": [2, np.nan], "b": [np.nan, 3]}
    )


def test_half_a_row_is_neither_left_nor_read(tmp_path):
    path, history = tmp_path / "h.csv", History()
    history.append({"time": 1})
    history.save(path)
    history.append({"time": 2.0625})
    with pytest.raises(OSError, match="too large"), file_size_limit(10):
        history.save(path)
    assert path.read_text() == "time\n1\n"
    path.write_text("time\n1\n2.0")
    assert read_table(path)["time"].tolist() == [1]


def test_any_name_makes_a_file_of_its_own(tmp_path):
    names = ["../up", "a/b", "a%2Fb", "a b", ".", "\0", "é" * 300, "é" * 301, "𝜈" * 300]
    for name in names:
        (tmp_path / as_file_name(name)).touch()
    assert len(list(tmp_path.iterdir())) == len(names)
