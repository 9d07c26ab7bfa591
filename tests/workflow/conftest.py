import pytest
from project import Project


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """The tiny study, run to its end. Tests leave it alone."""
    project = Project(tmp_path_factory.mktemp("finished") / "project")
    project.run()
    return project


@pytest.fixture
def project(finished, tmp_path):
    return Project(tmp_path / "a project", finished)


@pytest.fixture
def unstarted(tmp_path):
    return Project(tmp_path / "a project")
