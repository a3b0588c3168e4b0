import pytest

from epitide.config.sources import SourceSettings
from epitide.sources.parse import parse


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Parse a file's content. The settings default to a long layout of `date`, `region` and `cases`."""
    path = tmp_path_factory.mktemp("sources") / "delivery"

    def read(content, **settings):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        defaults = {"location": "file", "date": "date", "region": "region", "signals": {"cases": {"column": "cases"}}}
        return parse(SourceSettings(**(defaults | settings)), path)

    return read
