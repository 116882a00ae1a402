import pytest


@pytest.fixture
def write(tmp_path):
    """Write a file in the test's folder, and return its path."""

    def write(name, text, encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write
