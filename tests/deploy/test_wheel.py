import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.support.command import CHECKOUT

PACKAGES = ("stoker", "sim", "adapters", "controller")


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
