import pytest

import jaxrates as jxr


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "rates.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return jxr.read_rates(tmp_path / "rates.csv", **options)

    return read
