import pytest

import feederlab


@pytest.fixture(scope="session")
def winter_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("winter")


@pytest.fixture(scope="session")
def winter(winter_folder):
    """The default comparison, also saved in `winter_folder`."""
    return feederlab.compare(out=winter_folder)


@pytest.fixture(autouse=True)
def _own_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _own_designs(monkeypatch):
    monkeypatch.setattr("feederlab.engine.registry._REGISTERED", {})
    monkeypatch.setattr("feederlab.scenarios.sections.REGISTERED", {})
    monkeypatch.setattr("feederlab.scenarios.case_loading.REGISTERED", {})
    monkeypatch.setattr("feederlab.core.catalogue.REPLACED", set())
