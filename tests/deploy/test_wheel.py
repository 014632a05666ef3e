import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import packages_distributions

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.command import CHECKOUT

PACKAGES = ("stoker", "sim", "adapters", "controller")
IMPORT = r"(?m)^ *(?:from (?=[\w.]+ import )|import )(\w+)"


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder]
    subprocess.run(build, cwd=CHECKOUT, check=True, capture_output=True)
    return next(folder.glob("*.whl"))


def test_the_wheel_holds_every_module_and_data_file(wheel):
    files = (path for package in PACKAGES for path in (CHECKOUT / package).rglob("*") if path.is_file())
    wanted = {path.relative_to(CHECKOUT).as_posix() for path in files if "__pycache__" not in path.parts}
    assert any(name.endswith(".yaml") for name in wanted)
    assert wanted - set(zipfile.ZipFile(wheel).namelist()) == set()


def test_the_demo_runs_from_the_wheel_with_no_checkout(wheel, tmp_path):
    shutil.unpack_archive(wheel, tmp_path / "site", "zip")
    script = (
        f"import sys; sys.path = [p for p in sys.path if p != {str(CHECKOUT)!r}]\n"
        f"sys.path.insert(0, {str(tmp_path / 'site')!r})\n"
        "import stoker.cli; assert stoker.cli.__file__.startswith(sys.path[0]); stoker.cli.main()"
    )
    command = [sys.executable, "-c", script, "demo", "--for", "30min", "--json"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (result.returncode, '"heat_led_cost"' in result.stdout) == (0, True), result.stderr


def test_the_source_imports_only_libraries_that_an_install_brings():
    """The tests' own libraries would hide one that is missing."""
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
    wanted = [*project["dependencies"], *project["optional-dependencies"]["dask"]]
    declared, owners = (
        {canonicalize_name(Requirement(line).name) for line in wanted},
        packages_distributions(),
    )
    sources = (path.read_text("utf-8") for name in PACKAGES for path in (CHECKOUT / name).rglob("*.py"))
    imported = {name for text in sources for name in re.findall(IMPORT, text)}
    libraries = imported - {*PACKAGES, *sys.stdlib_module_names}
    undeclared = {name for name in libraries if declared.isdisjoint(map(canonicalize_name, owners[name]))}
    assert "casadi" in libraries and undeclared <= {"pydantic_core"}  # which pydantic pins
