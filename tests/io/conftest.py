import pytest

import glgcore as glg


@pytest.fixture
def read(tmp_path):
    """Read a table from its text or its bytes."""

    def read(content, **options):
        path = tmp_path / "marks.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return glg.read_table(path, **options)

    return read
