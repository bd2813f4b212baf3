"""The public surface of the installed planner as plain data, so that a release's can be stored and compared.

`PYTHONPATH=tests/support python tests/surface.py FILE SCENARIO` stores it. The scenario has a section for each verb.
"""

import inspect
import json
import sys
from importlib import import_module

import typer
from served import served

import planner
from planner.app.server import application
from planner.cli.main import app
from planner.inputs.registry import all_models

AUTHORS_MODULES = ("planner.contract", "planner.distributions", "planner.intervals", "planner.numerics")


def signature(function):
    """Each parameter's name, kind and default, in order."""
    parameters = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters]


def public_names(thing):
    return sorted(name for name in dir(thing) if not name.startswith("_"))


def own_members(cls):
    """The public members that our own classes define, without those inherited from a library."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("planner")]
    return sorted({name for base in ours for name in vars(base) if not name.startswith("_")})


def exported():
    for module in map(import_module, ("planner", *AUTHORS_MODULES)):
        for name in module.__all__:
            yield f"{module.__name__}.{name}", getattr(module, name)


def is_ours(thing):
    defined_here = getattr(thing, "__module__", "").startswith("planner")
    return defined_here and (inspect.isfunction(thing) or inspect.isclass(thing)) and thing is not planner.InputError


def flags(command):
    return sorted(flag for parameter in command.params for flag in parameter.opts if flag.startswith("-"))


def catalogue(model):
    variables = (*model.design, *model.truth, *model.data, *(each.variable for each in model.alternatives))
    names = {f"variable {name}" for v in variables for name in (v.name, v.symbol) if name}
    names |= {f"total {total.name}" for total in model.totals}
    names |= {f"method {measure.name} {method.name}" for measure in model.measures for method in measure.methods}
    names |= {f"recommended {measure.name} {measure.estimator} {measure.interval}" for measure in model.measures}
    return sorted(names | {f"default measure {model.measures[0].name}"})


def results(study):
    return {"Study": study, "Analysis": study.analyze, "Evaluation": study.evaluate, "Plan": study.plan}


def callables():
    """Our exported functions and classes, and the public methods of the classes."""
    for name, thing in exported():
        if is_ours(thing):
            yield name, thing
        if is_ours(thing) and inspect.isclass(thing):
            members = {f"{name}.{member}": getattr(thing, member) for member in own_members(thing)}
            yield from ((label, member) for label, member in members.items() if inspect.isfunction(member))


def routes():
    guarded = application(None, "127.0.0.1")
    return sorted(f"{method} {route.path}" for route in guarded._app.routes for method in route.methods)


def replies(site):
    """The keys of what each of the page's routes answers, and the files that a result has."""
    asked = {"question": "analyze", "model": "binomial"}
    found = {path: site.json("POST", f"/{path}", asked) for path in ("form", "example")}
    found["open"] = site.json("POST", "/open", b"model = 'binomial'\n[analyze]\ndata = { n = 9, cases = 2 }")
    found["upload"] = site.json("POST", "/upload?name=counts.csv", b"n,cases\n40,6\n")
    found["read"] = site.json("POST", "/read", asked | found["upload"])
    found["status of a reading"] = site.finished(found["read"]["job"])
    found["run"] = site.json("POST", "/run", asked | {"values": found["open"]["values"]})
    found["status of a run"] = site.finished(found["run"]["job"])
    found["refusal"] = site.json("POST", "/run", asked | {"values": {"data.n": "many"}})
    files = ("report.html", "report.docx", "scenario.toml")
    found["files"] = [name for name in files if site.request("GET", f"/jobs/{found['run']['job']}/{name}")[0] == 200]
    return {label: sorted(keys) for label, keys in found.items()}


def surface(study):
    """Signatures, and lists of names, each under a label."""
    command = typer.main.get_command(app)
    names = {"exports": sorted(name for name, _ in exported()), "planner": flags(command), "routes": routes()}
    names |= {f"planner {name}": flags(each) for name, each in command.commands.items()}
    names |= {name: own_members(thing) for name, thing in exported() if is_ours(thing) and inspect.isclass(thing)}
    names |= {name: public_names(result) for name, result in results(study).items()}
    names |= {f"model {name}": catalogue(model) for name, model in all_models().items()}
    return {"signatures": {name: signature(thing) for name, thing in callables()}, "names": names}


if __name__ == "__main__":
    with served() as running:
        found = surface(planner.run(sys.argv[2])) | {"replies": replies(running)}
    parts = [
        f'"{part}": {{\n' + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items()) + "\n}"
        for part, entries in found.items()
    ]
    with open(sys.argv[1], "w", encoding="utf-8") as file:
        file.write("{" + ",\n".join(parts) + "}\n")
