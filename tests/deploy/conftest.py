from contextlib import ExitStack, closing

import pytest

from tests.commands import REPOSITORY
from tests.deploy.engine import BASE_IMAGE, COMPOSE_V1, COMPOSE_V2, IMAGE, Project, docker, works
from tests.deploy.hosts import Hosts


@pytest.fixture
def hosts():
    with closing(Hosts()) as made:
        yield made


@pytest.fixture(scope="session")
def engine():
    """A Docker engine with the base image. Whatever is built on it here is removed."""
    if not works("docker", "info"):
        pytest.skip("no Docker engine answers")
    if not works("docker", "image", "inspect", BASE_IMAGE):
        pytest.skip(f"no image {BASE_IMAGE}: run .ci/containers, or set BASE_IMAGE to one you have")
    yield
    if works("docker", "image", "inspect", IMAGE):
        docker("rmi", IMAGE)


@pytest.fixture(scope="session")
def image(engine):
    docker("build", "--build-arg", f"BASE_IMAGE={BASE_IMAGE}", "--tag", IMAGE, REPOSITORY)
    return IMAGE


@pytest.fixture
def compose(engine):
    """Makes a project of a folder's compose file, with this tool or else with any."""
    with ExitStack() as stack:

        def project(folder, *tools):
            tools = tools or (COMPOSE_V2, COMPOSE_V1)
            found = next((tool for tool in tools if works(*tool, "version")), None)
            if found is None:
                pytest.skip(f"{' '.join(tools[0])} is not installed")
            made = Project(found, folder)
            stack.callback(made, "down", "--timeout", "1")
            return made

        yield project
