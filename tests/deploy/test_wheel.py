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


def build(target, source, folder):
    command = [sys.executable, "-m", "hatchling", "build", "--target", target, "--directory", folder]
    subprocess.run(command, cwd=source, check=True, capture_output=True)
    return next(folder.iterdir())


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    return build("wheel", CHECKOUT, tmp_path_factory.mktemp("wheel"))


def test_the_sdist_builds_the_same_wheel(wheel, tmp_path):
    shutil.unpack_archive(build("sdist", CHECKOUT, tmp_path / "sdist"), tmp_path / "source")
    rebuilt = build("wheel", next((tmp_path / "source").iterdir()), tmp_path / "wheel")
    assert sorted(zipfile.ZipFile(rebuilt).namelist()) == sorted(zipfile.ZipFile(wheel).namelist())


def test_the_wheel_holds_every_module_and_data_file(wheel):
    files = (path for package in PACKAGES for path in (CHECKOUT / package).rglob("*") if path.is_file())
    names = {path.relative_to(CHECKOUT).as_posix() for path in files if "__pycache__" not in path.parts}
    wanted = {"stoker/" + name.removeprefix("stoker/") for name in names}
    assert any(name.endswith(".yaml") for name in wanted)
    assert {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name} == wanted


def test_the_demo_runs_from_the_wheel_with_no_checkout(wheel, tmp_path):
    shutil.unpack_archive(wheel, tmp_path / "site", "zip")
    script = (
        f"import sys; sys.path = [p for p in sys.path if p != {str(CHECKOUT)!r}]\n"
        f"sys.path.insert(0, {str(tmp_path / 'site')!r})\n"
        "from stoker.cli import main; assert main.__file__.startswith(sys.path[0]); main.main()"
    )
    for name in ("sim", "controller", "adapters"):  # a user's own scripts must not hide Stoker's packages
        (tmp_path / f"{name}.py").write_text("raise SystemExit('imported by mistake')")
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
