"""All that fleetbid offers by name. Run as a script, it prints that as JSON."""

import dataclasses
import inspect
import json
from typing import get_args

import typer.main
from pydantic import BaseModel

import fleetbid
from fleetbid.cli import app


def parameters(function):
    return [
        {"name": name, "kind": each.kind.name, "default": None if each.default is each.empty else repr(each.default)}
        for name, each in inspect.signature(function).parameters.items()
    ]


def signatures():
    found = {}
    for name in fleetbid.__all__:
        offered = getattr(fleetbid, name)
        if inspect.isfunction(offered):
            found[name] = parameters(offered)
        elif inspect.isclass(offered):
            for member, value in inspect.getmembers(offered, lambda v: inspect.isfunction(v) or inspect.ismethod(v)):
                if member == "__init__" or not member.startswith("_"):
                    found[f"{name}.{member}"] = parameters(value)
    return found


def names():
    found = [*fleetbid.__all__, *(f"mode {mode}" for mode in fleetbid.MODES)]
    for name in fleetbid.__all__:
        if inspect.isclass(offered := getattr(fleetbid, name)):
            fields = [each.name for each in dataclasses.fields(offered)] if dataclasses.is_dataclass(offered) else []
            found += [f"{name}.{member}" for member in {*fields, *vars(offered)} if not member.startswith("_")]
            found += [f"{name} is a {base.__name__}" for base in offered.__mro__[1:]]
    return sorted(found)


def command_line(command=None, path="fleetbid"):
    command = command or typer.main.get_command(app)
    flags = [flag for each in command.params for flag in each.opts if flag.startswith("-")]
    arguments = [each for each in command.params if not each.opts[0].startswith("-")]
    found = {
        path: {
            "flags": sorted(flags),
            "arguments": len(arguments),
            "required": sum(each.required for each in command.params),
        }
    }
    for name, inner in getattr(command, "commands", {}).items():
        found |= command_line(inner, f"{path} {name}")
    return found


def tables_in(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from tables_in(inner)


def keys_of(table, prefix):
    for name, field in table.model_fields.items():
        yield (key := f"{prefix}.{field.alias or name}")
        for inner in tables_in(field.annotation):
            yield from keys_of(inner, key)


def scenario_keys():
    paper = fleetbid.load_scenario("paper")
    tables = {name: getattr(paper, name) for name in ("market", "prices", "grid", "so")}
    tables["aggregator"] = paper.aggregators[0]
    return sorted(key for name, table in tables.items() for key in keys_of(type(table), name))


if __name__ == "__main__":
    offered = {"names": names(), "signatures": signatures(), "commands": command_line(), "keys": scenario_keys()}
    print(json.dumps(offered, indent=1))
