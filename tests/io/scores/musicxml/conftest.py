import pytest

from sklearn_tensorsep.transcription import read_score


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "score").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_score(tmp_path / "score", **options)

    return read
