import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    folder = Path(os.environ.get("A2FLEET_TEST_DATA", ROOT.parent / "shared" / "data")).resolve()
    if not folder.is_dir():
        pytest.skip(f"no recordings in {folder}; set A2FLEET_TEST_DATA")
    return folder


@pytest.fixture(scope="session")
def program():
    """Find an installed program, or skip."""

    def find(name):
        path = shutil.which(name) or shutil.which(name, path="/usr/sbin")
        if path is None:
            pytest.skip(f"{name} is not installed")
        return path

    return find


@pytest.fixture
def mosquitto(program, tmp_path):
    """Start Mosquitto with these extra lines of configuration."""
    from tests.running import Mosquitto

    path, brokers = program("mosquitto"), []

    def start(*lines):
        brokers.append(Mosquitto(path, tmp_path, *lines))
        return brokers[-1]

    yield start
    for broker in brokers:
        broker.process.kill()
        broker.process.wait()
