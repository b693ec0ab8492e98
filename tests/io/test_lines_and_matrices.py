import numpy as np
import pytest

import glgcore as glg
from glgcore.io.matrices import read_matrix


def test_lines_with_units_and_with_names_alone(tmp_path):
    path = tmp_path / "lines.csv"
    path.write_text("From;To;dH (m);sigma [mm];Length (m)\n007;B;-1,25;2;1500\n")
    expected = {"from": "007", "to": "B", "difference": -1.25, "sigma": 0.002, "length": 1.5}
    assert glg.read_lines(path).to_dict("records") == [expected]
    path.write_text("from,to\nA,B\nB,C\n")
    assert glg.read_lines(path).values.tolist() == [["A", "B"], ["B", "C"]]
    path.write_text("from,to,difference (mGal)\nA,B,1\n")
    with pytest.raises(glg.InputError, match="is in mGal, which is no unit of length"):
        glg.read_lines(path)
    path.write_text("A B 1.5 0.1\n")
    with pytest.raises(glg.InputError, match="--columns"):
        glg.read_lines(path)


def test_matrices_plain_labelled_and_binary(tmp_path):
    path, matrix = tmp_path / "q.npy", np.array([[4e-4, 1e-4], [1e-4, 9e-4]])
    np.save(path, matrix)
    np.testing.assert_array_equal(read_matrix(path), matrix)
    np.savetxt(path, matrix)
    np.testing.assert_array_equal(read_matrix(path), matrix)
    path.write_text("id,01,02\n01,4e-4,1e-4\n02,1e-4,9e-4\n")
    assert read_matrix(path).loc["02", "01"] == 1e-4
    path.write_text("1 2 3\n4 5 6\n")
    with pytest.raises(glg.InputError, match="not a square matrix"):
        read_matrix(path)
