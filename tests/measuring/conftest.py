from tests.campaigns.conftest import client  # noqa: F401
