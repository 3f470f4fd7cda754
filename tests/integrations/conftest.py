import pytest

from tests.frameworks import need_frameworks


class AdapterTests(pytest.Module):
    """A file of tests that cannot even be imported without the frameworks."""

    def collect(self):
        need_frameworks()
        return super().collect()


def pytest_pycollect_makemodule(module_path, parent):
    return AdapterTests.from_parent(parent, path=module_path)
