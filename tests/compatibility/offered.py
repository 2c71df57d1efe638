"""Every name that users' scripts can rely on, one to a line.

python -m tests.compatibility.offered adds the new ones to contract.txt. It takes none away.
"""

import inspect
import re
from dataclasses import fields
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal, get_args, get_origin

import click
from pydantic import BaseModel

from daemon.analysis import budget, incubation, profile, response, upscale
from daemon.cli import analyze_gradient
from daemon.files import flux_table, fluxes_out, samples_out
from daemon.flux.closed import fit_closed
from daemon.methods.registry import METHODS
from daemon.model.chamber_facts import CHAMBER_FACTS
from daemon.model.closure import Closure, Facts, Measurement
from daemon.model.flags import Flag
from daemon.model.recipe import Recipe
from daemon.model.trace import Series, Trace
from daemon.rehearsal import rehearse
from daemon.site.examples import example_names
from daemon.site.model import Station
from daemon.site.notify import NotifySettings
from daemon.site.servers import MqttSettings, PostgresqlSettings
from daemon.site.simulation import SimulationSettings
from daemon.store.schema import metadata
from daemon.views.web.server import Server
from drivers import api, errors, link
from drivers.registry import driver_class, driver_names
from hw_sim.bus import Instrument
from tests.support.command_tree import contexts, name_of
from tests.support.virtual import Bench

CONTRACT = Path(__file__).with_name("contract.txt")
TABLES = {
    "fluxes": flux_table.COLUMNS,
    "export --plots": fluxes_out.PLOT_COLUMNS,
    "export --samples closures": samples_out.CLOSURE_COLUMNS,
    "export --samples continuous": samples_out.CONTINUOUS_COLUMNS,
    "truth.csv": rehearse.TRUTH_COLUMNS,
    "faults.csv": rehearse.FAULT_COLUMNS,
    "analyze budget": budget.COLUMNS,
    "analyze gradient": analyze_gradient.COLUMNS,
    "analyze incubation": incubation.SUMMARY_COLUMNS,
    "analyze incubation --curves": incubation.CURVE_COLUMNS,
    "analyze profile": profile.LAYER_COLUMNS,
    "analyze response": response.FIT_COLUMNS + response.SUM_COLUMNS,
    "analyze upscale": upscale.COLUMNS,
}
SITE_TABLES = {
    "site": Station,
    "mqtt": MqttSettings,
    "postgresql": PostgresqlSettings,
    "notify": NotifySettings,
    "simulation": SimulationSettings,
}
RECORDS = (Measurement, Closure, Facts, Trace, Series, api.Channel, link.Request)


def offered(folder):
    parts = (_commands(), _columns(), _site_keys(), _on_the_wire(folder), _routes(), _words(), _python())
    return {line for part in parts for line in part}


def _commands():
    """An option that becomes required breaks a script, so those of a command share a line."""
    for context in contexts():
        command, parameters = f"command {name_of(context)}", context.command.params
        yield f"{command}: requires {', '.join(it.opts[0] for it in parameters if it.required) or 'nothing'}"
        for place, argument in enumerate(it for it in parameters if isinstance(it, click.Argument)):
            yield f"{command}: argument {place + 1}{', repeated' * (argument.nargs == -1)}"
        for option in (it for it in parameters if isinstance(it, click.Option)):
            for spelling in option.opts + option.secondary_opts:
                yield f"{command}: {spelling}{' VALUE' * (not option.is_flag)}"
                yield from (f"{command}: {spelling} {it}" for it in getattr(option.type, "choices", ()))


def _columns():
    for table, columns in TABLES.items():
        yield from (f"column {table}: {place:03} {name}" for place, name in enumerate(columns, 1))
    for table in metadata.sorted_tables:
        yield from (f"sql {table.name}.{column.name}" for column in table.columns)


def _site_keys():
    yield from _keys("recipe", Recipe)
    for table, model in SITE_TABLES.items():
        yield from _keys(table, model)
    for name in driver_names():
        yield from _keys(f"devices[{name}]", driver_class(name).settings_model)
    for method, model in METHODS.items():
        for table in ({}, {"analyzers": []}):  # a gradient's keys depend on whether it has one
            yield from _keys(f"lines[{method}]", model.kind_for(table))


def _keys(path, annotation):
    if get_origin(annotation) is Literal:
        yield from (f"key {path} = {value}" for value in get_args(annotation))
    elif not get_origin(annotation) and inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            key = f"{path}.{field.alias or name}"
            yield f"key {key}"
            if field.annotation is not Recipe:
                yield from _keys(key, field.annotation)
    else:
        for inner in get_args(annotation):
            yield from _keys(path, inner)


def _on_the_wire(folder):
    """From a daemon that measures, calibrates and raises an alarm."""
    rig = Bench(folder)
    rig.ask(31, "calibrate", plan="zero-span")
    rig.silence("pt100", 90, 300)
    asked = {command: rig.ask(280, command) for command in ("status", "calibrations")}
    rig.run(290).close()
    for topic, payload in rig.messages:
        root, _, kind, *names = topic.split("/")
        pattern = "/".join((root, "+", kind, *"+" * len(names)))
        yield f"topic {pattern}"
        if kind != "live":  # whose fields are the site's own channels
            yield from (f"topic {pattern}: {key}" for key in payload or ())
    for command, request in asked.items():
        yield from (f"json {command}: {key}" for key in request.answer)


def _routes():
    for route in Server(lambda: None, None).application(None).router.routes():
        if not route.resource.canonical.startswith("/static/"):
            yield f"route {re.sub('{[^}]*}', '{}', route.resource.canonical)}"


def _words():
    yield from (f"flag {flag}" for flag in Flag)
    yield from (f"fact {name}" for name in CHAMBER_FACTS)
    yield from (f"example {name}" for name in example_names())


def _python():
    yield f"python {fit_closed.__module__}.fit_closed({', '.join(inspect.signature(fit_closed).parameters)})"
    for record in RECORDS:
        for place, field in enumerate(fields(record), 1):
            order = "" if field.kw_only else f"{place:02} "
            yield f"python {record.__module__}.{record.__name__}: {order}{field.name}"
    for owner in (api.Driver, api.Kind, api.Reading, link.Link, Instrument):
        members = (name for name in vars(owner) if not name.startswith("_"))
        yield from (f"python {owner.__module__}.{owner.__name__}.{name}" for name in members)
    yield from (f"python {errors.__name__}.{name}" for name, _ in inspect.getmembers(errors, inspect.isclass))


def pinned():
    return set(CONTRACT.read_text("utf-8").splitlines())


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        lines = offered(Path(scratch)) | pinned()
    CONTRACT.write_text("".join(f"{line}\n" for line in sorted(lines)), "utf-8")
