from pathlib import Path

import pytest

SUPPORT = Path(__file__).parent / "support"

pytest_plugins = [f"tests.support.{path.stem}" for path in sorted(SUPPORT.glob("servers*.py"))]


@pytest.fixture(scope="session")
def shared():
    """The folder of public data beside the checkout. It is other people's, so it is not in the repository."""
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "sites").is_dir():
        pytest.skip("the public data in ../shared is absent")
    return folder
