import csv
import io
from decimal import Decimal

import msgspec
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamssm.streams.formats.write import csv_rows
from streamssm.streams.records import Table


def test_a_float_has_the_digits_of_repr_and_the_form_of_json():
    rng = np.random.default_rng(0)
    edges = np.concatenate([2.0 ** np.arange(-1074, 1024), [float(f"1e{it}") for it in range(-323, 309)]])
    values = np.concatenate(
        [
            rng.integers(0, 2**64, 20_000, np.uint64).view(float),
            rng.integers(0, 1000, 1000, np.uint64).view(float),
            rng.normal(size=10_000).round(3) * 10.0 ** rng.integers(-8, 20, 10_000),
            *(np.nextafter(edges, toward) for toward in (0, edges, np.inf)),
            [0.0, -0.0, np.finfo(float).max],
        ]
    )
    values = values[np.isfinite(values)].tolist()
    cells = csv_rows(Table(("x",), [values])).decode().split()
    assert list(map(Decimal, cells)) == [Decimal(repr(it)) for it in values]
    assert cells == msgspec.json.encode(values)[1:-1].decode().replace("e+", "e").split(",")


def test_other_cells():
    cells = [None, np.nan, -np.inf, True, False, 0, 2**63 - 1, -7, 2**70, np.float64(0.5)]
    expected = ["", "", "", "true", "false", "0", str(2**63 - 1), "-7", str(2**70), "0.5"]
    assert csv_rows(Table(("a", "b"), [cells, cells])).decode().split() == [f"{it},{it}" for it in expected]
    assert csv_rows(Table(("a",), [[None, 1]])) == b'""\n1\n'


@given(st.lists(st.text('ab ,"\né' + "x" * 5).map(lambda text: text * 40)))
def test_text_of_any_length_comes_back(cells):
    lines = csv_rows(Table(("a", "b"), [cells, [1.5] * len(cells)], (0,))).decode()
    assert list(csv.reader(io.StringIO(lines, newline=""))) == [[cell, "1.5"] for cell in cells]
