"""Installs the package outside the checkout, as users do. `make test-install` runs this file."""

import subprocess
import sys

import pytest
from support import ROOT


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("venv")
    run(sys.executable, "-m", "venv", folder)
    return folder / "bin"


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_demo_runs_once_installed(scripts, tmp_path, origin):
    requirement = f"git+{ROOT.as_uri()}"
    if origin == "wheel":
        run(scripts / "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
        [requirement] = tmp_path.glob("*.whl")
    run(scripts / "pip", "uninstall", "--yes", "gbstore")
    run(scripts / "pip", "install", requirement)
    assert "ms on numba" in run(scripts / "gbstore", "--demo", cwd=tmp_path)
    files = run(scripts / "pip", "show", "--files", "gbstore")
    assert "gbstore/py.typed" in files and "gbstore/kernels/gpu/product.cu" in files
