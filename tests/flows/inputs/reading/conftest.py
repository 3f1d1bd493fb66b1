import pytest

from flows.inputs.reading.table import read_table
from flows.settings.tables import TableOptions


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as a file."""

    def read(content, kind="cases", geography=None, name="table.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, kind, TableOptions(**options), geography)

    return read
