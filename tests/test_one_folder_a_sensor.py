"""Outside its folder and its entry point, no code names a built-in sensor, and so none can test for it."""

import ast
import re
import tomllib

import pytest

from tests.conftest import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
ENTRY_POINTS = PROJECT["project"]["entry-points"]["a2fleet.sensors"]
FOLDERS = [ROOT.joinpath(*target.split(".")[:-1]) for target in ENTRY_POINTS.values()]
PACKAGES = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]

# Release 0.1.0's keys of a hardware profile, and of the energy in a report.
RELEASED_KEYS = re.compile(r"\bradar_(front_end|front_end_w|frame_nj)\b")
# These name a sensor's package and not its kind: two list the top-level packages, and one forwards an old path.
NAME_A_PACKAGE = {"a2fleet/_shadows.py", "nodes/core/cache.py", "emulator/signals/wearer_fit.py"}


def names_in(source):
    """The sensors that its imports, identifiers and strings name. Comments and docstrings are not code."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value = ast.Constant(None)
    code = RELEASED_KEYS.sub("", ast.unparse(tree))
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z]{2})", code)
    return {word.lower().removesuffix("s") for word in words} & set(ENTRY_POINTS)


def naming_files():
    paths = (path for package in PACKAGES for path in (ROOT / package).rglob("*.py"))
    outside = (path for path in paths if not any(path.is_relative_to(folder) for folder in FOLDERS))
    return {
        path.relative_to(ROOT).as_posix() for path in outside if names_in(path.read_text(encoding="utf-8"))
    }


def test_no_code_outside_a_sensors_folder_names_it():
    assert naming_files() == NAME_A_PACKAGE


@pytest.mark.parametrize(
    "code",
    [
        "kind == 'ecg'",
        "import radar.echo",
        "_ECG_COLUMNS = 2",
        "InertialRecipe()",
        "read_ecgs()",
        "f('two ECGs')",
    ],
)
def test_the_search_finds_a_name_however_it_is_written(code):
    assert names_in(code)


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_the_folders_are_alike(folder):
    parts = {"sensor", "design", "kernel", "synthetic", "datasets", "train", "banks", "inspection", "command"}
    assert parts <= {path.stem for path in folder.glob("*.py")}
