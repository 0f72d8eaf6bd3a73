"""The public interface as text: one line for each name, method and command."""

import dataclasses
import inspect

import typer

import torch_hdrplus as hp
from torch_hdrplus import learning
from torch_hdrplus.cli.app import app


def public_interface():
    """Each name with its arguments, or None if it is not called; each command with its flags."""
    interface = {}
    for prefix, package in (("hp", hp), ("learning", learning)):
        for name in package.__all__:
            interface |= _described(f"{prefix}.{name}", getattr(package, name))
    program = typer.main.get_command(app)
    for name, command in {"": program, **program.commands}.items():
        interface[f"hdrplus {name}".strip()] = [
            flag if flag.startswith("-") else "ARGUMENT"
            for parameter in command.params
            for flag in parameter.opts
        ]
    return interface


def as_text(interface):
    lines = (
        name if each is None else f"{name}: {' '.join(each)}" for name, each in interface.items()
    )
    return "".join(f"{line.strip()}\n" for line in lines)


def from_text(text):
    lines = (line.partition(":") for line in text.splitlines())
    return {name: arguments.split() if colon else None for name, colon, arguments in lines}


def _described(name, value):
    if not inspect.isclass(value):
        return {name: _arguments(value)}
    if issubclass(value, BaseException):
        return {f"{name}({', '.join(base.__name__ for base in value.__bases__)})": None}
    described = {name: _arguments(value) if not inspect.isabstract(value) else None}
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    arguments = {field.name for field in fields} | set(getattr(value, "_fields", ()))
    ours = [base for base in value.__mro__ if base.__module__.startswith("torch_hdrplus")]
    for member in sorted({member for base in ours for member in vars(base)} - arguments):
        if not member.startswith("_"):
            found = getattr(value, member)
            described[f"{name}.{member}"] = _arguments(found) if callable(found) else None
    return described


def _arguments(function):
    """Such as ["frames", "reference=0", "*", "backend='auto'"]."""
    words = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        word = str(parameter.replace(annotation=parameter.empty)).replace(" ", "")
        if word != "self":
            words.append(word)
    return words
