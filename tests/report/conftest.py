import pytest

from lsbvar.report import write_report
from tests.report.cases import hostile_fit


@pytest.fixture(scope="session")
def hostile_report(tmp_path_factory):
    return write_report(hostile_fit(), tmp_path_factory.mktemp("hostile") / "report.html")
