import shutil
from pathlib import Path

import pytest

import vaxplan


@pytest.fixture
def fault():
    """Load the small made-up case in the folder of this name, with some overrides."""
    return lambda name, **keys: vaxplan.load(
        Path(__file__).parent / name, {key.replace("__", "."): v for key, v in keys.items()}
    )


@pytest.fixture
def copied(tmp_path):
    """A copy of such a folder, to write in."""
    return lambda name: shutil.copytree(Path(__file__).parent / name, tmp_path / name)
