"""Describes the public interface of the installed package. As a script, it prints the table of a release."""

import argparse
import contextlib
import dataclasses
import dis
import importlib
import importlib.util
import inspect
import io
import json
import re
import tempfile
import tomllib
from pathlib import Path
from unittest import mock

import numpy as np

import deconvzoo as dz
from deconvzoo import cli

_MODELS = 'import deconvzoo as dz\nmodels = dz.zoo({"a": dz.psd.lorentz()}, {"b": dz.psd.white()})\n'
_ONE = "--psf gaussian:1 --models zoo.py --draws 20 --check"
_COMMANDS = {
    "compare": f"compare y.npy {_ONE}",
    "restore": f"restore y.npy {_ONE} -o x.npy",
    "batch": f"restore y.npy {_ONE} -o batch/ --workers 1",
    "study": "study --size 8 --repeats 1 --method quadrature --no-figures --no-progress --workers 1",
}


def _ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("deconvzoo")


def arguments(function):
    """Each argument as ``[name, kind]``, with its default as text if it has one."""
    found = []
    for p in inspect.signature(function).parameters.values():
        default = [] if p.default is p.empty else [re.sub(r" at 0x\w+", "", repr(p.default))]
        found.append([p.name, p.kind.name.lower(), *default])
    return found


def _assigned(kind):
    """The attributes that a class declares, or that its constructor sets."""
    found = set(inspect.get_annotations(kind))
    if "__init__" in vars(kind) and not dataclasses.is_dataclass(kind):
        stores = (i for i in dis.get_instructions(kind.__init__) if i.opname == "STORE_ATTR")
        found |= {store.argval for store in stores}
    return found


def _describe(name, thing):
    if inspect.ismodule(thing):
        own = {n: v for n, v in vars(thing).items() if getattr(v, "__module__", None) == thing.__name__}
        for member in getattr(thing, "__all__", [n for n in own if not n.startswith("_")]):
            yield from _describe(f"{name}.{member}", getattr(thing, member))
    elif inspect.isclass(thing) and _ours(thing):
        built = any("__init__" in vars(kind) for kind in filter(_ours, thing.__mro__))
        yield name, arguments(thing) if built or issubclass(thing, tuple) else None
        for kind in filter(_ours, thing.__mro__):
            for member in {*vars(kind), *_assigned(kind)}:
                if not member.startswith("_"):
                    value = getattr(thing, member, None)
                    yield (
                        f"{name}.{member}",
                        arguments(value) if inspect.isroutine(value) and callable(value) else None,
                    )
    else:
        yield name, arguments(thing) if callable(thing) and _ours(thing) else None


def public_modules():
    """The modules that have an ``__all__``."""
    listed = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))
    files = ["deconvzoo.noise", "deconvzoo.priors", "deconvzoo.storage"]
    found = [*listed["tool"]["setuptools"]["packages"], *files]
    return sorted(
        n for n in found if importlib.util.find_spec(n) and hasattr(importlib.import_module(n), "__all__")
    )


def names(modules):
    """What these modules export, and its public members, with the arguments of all that can be called."""
    return dict(pair for name in modules for pair in _describe(name, importlib.import_module(name)))


def flags():
    """The flags and positional arguments of each command."""
    with mock.patch.object(argparse.ArgumentParser, "parse_args", lambda parser, argv: parser):
        parser = cli.arguments.parse([])
    (commands,) = (a.choices for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"{command} {flag}": {
            "default": action.default,
            "values": action.nargs,
            "repeats": isinstance(action, argparse._AppendAction),
            "required": action.required,
            "choices": action.choices and list(action.choices),
        }
        for command, one in {"deconvzoo": parser, **commands}.items()
        for action in one._actions
        for flag in action.option_strings or [action.metavar]
    }


def _keys(value, path):
    yield path
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _keys(item, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from _keys(item, f"{path}[]")


def json_keys():
    """The path of every key that the commands print with ``--json``."""
    found = set()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("zoo.py").write_text(_MODELS)
        np.save("y.npy", dz.simulate(dz.paper_zoo()["lorentz/white"], (16, 16), dz.psf.gaussian(1)).observed)
        for name, command in _COMMANDS.items():
            with contextlib.redirect_stdout(io.StringIO()) as out:
                assert cli.main([*command.split(), "--json"]) == 0
            found.update(_keys(json.loads(out.getvalue()), name))
    return sorted(found)


def _lines(table):
    """JSON with one entry to a line, so that a release's additions are easy to read."""
    return "{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(table.items())) + "\n}"


if __name__ == "__main__":
    modules = public_modules()
    print(f'{{"modules": {json.dumps(modules)},\n"names": {_lines(names(modules))},')
    print(f'"table_flags": {json.dumps(list(dz.FLAGS))},')
    print(f'"flags": {_lines(flags())},\n"keys": {json.dumps(json_keys(), indent=0)}}}')
