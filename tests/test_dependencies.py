"""What we import is declared, and we use only its public names."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

from packaging.requirements import Requirement

from tests.support.needs import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PACKAGES = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
SOURCES = {path: ast.parse(path.read_text()) for p in PACKAGES for path in (ROOT / p).rglob("*.py")}


def plain(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def test_what_is_imported_is_declared_and_what_is_declared_is_imported():
    nodes = [node for tree in SOURCES.values() for node in ast.walk(tree)]
    modules = [n.module for n in nodes if isinstance(n, ast.ImportFrom)]
    modules += [alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names]
    foreign = {m.partition(".")[0] for m in modules} - {*sys.stdlib_module_names, *PACKAGES}
    homes = packages_distributions()
    imported = {plain(homes.get(module, [module])[0]) for module in foreign}
    optional = {"distributed", "huggingface-hub", "onnxruntime", "sounddevice", "torch"}
    optional |= {"brainflow"}
    assert imported - optional == {*map(plain, PROJECT["project"]["dependencies"])}


def test_no_private_name_of_another_object_is_used():
    def is_foreign(node):
        own = ast.unparse(node.value) in ("self", "cls", "super()")
        documented = node.attr in ("_fields", "_asdict", "_replace", "_exit")
        return re.match("_[^_]", node.attr) and not own and not documented

    users = {
        path.name
        for path, tree in SOURCES.items()
        if any(isinstance(node, ast.Attribute) and is_foreign(node) for node in ast.walk(tree))
    }
    assert users == set()


def test_no_private_name_of_paho_is_imported_or_inherited():
    for path, tree in SOURCES.items():
        imports = [n for n in ast.walk(tree) if isinstance(n, ast.Import | ast.ImportFrom)]
        imports = [node for node in imports if "paho" in ast.unparse(node)]
        assert not any(re.search(r"[ .]_", ast.unparse(node)) for node in imports), path
        names = {alias.asname or alias.name for node in imports for alias in node.names}
        bases = [base for n in ast.walk(tree) if isinstance(n, ast.ClassDef) for base in n.bases]
        assert names.isdisjoint(ast.unparse(base).partition(".")[0] for base in bases), path


def test_each_library_has_a_tested_version_that_the_project_allows():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    tested = {plain(line): re.fullmatch(r"[\w.-]+==([\w.]+)", line)[1] for line in lines}
    extras = PROJECT["project"]["optional-dependencies"]
    for text in [*PROJECT["project"]["dependencies"], *extras["test"], *extras["lint"]]:
        assert tested[plain(text)] in Requirement(text).specifier, text
