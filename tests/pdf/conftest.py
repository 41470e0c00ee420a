import pytest

from support.pki import practice_pki


@pytest.fixture
def pki():
    with practice_pki() as pki:
        yield pki
