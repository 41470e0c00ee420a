"""Prints the names that programs rely on, a line each. `interface.txt` holds those that were released."""

import inspect
import pkgutil
from importlib import import_module

import click
from google.protobuf import descriptor_pb2

import jitsuin
from jitsuin import aio, cli, v1
from jitsuin_agent.cli import main


def lines():

    for module in pkgutil.iter_modules(v1.__path__):
        if module.name.endswith("_pb2"):
            serialized = import_module(f"jitsuin.v1.{module.name}").DESCRIPTOR.serialized_pb
            yield from _proto(descriptor_pb2.FileDescriptorProto.FromString(serialized))
    for name in jitsuin.__all__:
        yield from _python(f"jitsuin.{name}", getattr(jitsuin, name))
    yield from _python("jitsuin.aio.connect", aio.connect)
    yield from _command("jitsuin", cli.group)
    yield from _command("jitsuin-agent", main.group)


def _proto(file):
    for service in file.service:
        for method in service.method:
            streams = " streams-in" * method.client_streaming + " streams-out" * method.server_streaming
            yield f"rpc {service.name}.{method.name} {method.input_type} {method.output_type}{streams}"
    yield from _types("", file.message_type, file.enum_type)


def _types(prefix, messages, enums):
    for enum in enums:
        yield from (f"enum {prefix}{enum.name}.{value.name} = {value.number}" for value in enum.value)
    for message in messages:
        for field in message.field:
            kind = field.type_name or field.Type.Name(field.type)
            repeated = "[]" * (field.label == field.LABEL_REPEATED)
            yield f"field {prefix}{message.name}.{field.name} = {field.number} {kind}{repeated}"
        yield from _types(f"{prefix}{message.name}.", message.nested_type, message.enum_type)


def _python(name, value):
    yield f"python {name}"
    if inspect.isfunction(value):
        for place, parameter in enumerate(inspect.signature(value).parameters.values()):
            if parameter.name != "self" and parameter.kind is not parameter.VAR_KEYWORD:
                by_place = f" at {place}" * (parameter.kind is not parameter.KEYWORD_ONLY)
                yield f"python {name}({parameter.name}){by_place}"
    elif inspect.isclass(value):
        yield from (f"python {name}.{field}" for field in getattr(value, "__annotations__", ()))
        for member, function in inspect.getmembers(value, inspect.isfunction):
            if not member.startswith("_"):
                yield from _python(f"{name}.{member}", function)


def _command(path, found):
    yield f"command {path}"
    for parameter in found.params:
        if isinstance(parameter, click.Option):
            yield from (f"command {path} {option}" for option in parameter.opts + parameter.secondary_opts)
    if isinstance(found, click.Group):
        context = click.Context(found)
        for name in found.list_commands(context):
            yield from _command(f"{path} {name}", found.get_command(context, name))


if __name__ == "__main__":
    print(*sorted(set(lines())), sep="\n")
