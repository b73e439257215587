"""Write docs/reference.md from the code: python docs/make_reference.py"""

import inspect
from pathlib import Path

from nipype.interfaces.base import isdefined
from traits.api import Enum, Range

from nipype_cba import interfaces, workflows

INTRODUCTION = """# Reference

The public API is what this page lists, with `nipype_cba.InputError` and `nipype_cba.AnalysisWarning`.
`python docs/make_reference.py` writes it from the code. For the commands, see `nipype-cba COMMAND --help`.

An *image* is one file, or a left and a right GIFTI file. Required inputs are bold; of two that exclude each
other, give one. Every interface also has the output `warnings`, a list of sentences.
"""


def kind_of(trait):
    kind = trait.trait_type
    if trait.shown:
        return trait.shown
    if isinstance(kind, Enum):
        return ", ".join(f"`{value}`" for value in kind.values)
    if isinstance(kind, Range):
        low = f"over {kind._low:g}" if kind._exclude_low else f"from {kind._low:g}"
        return low if kind._high in (None, 1e6) else f"{low} to {kind._high:g}"
    return {"Regex": "text", "String": "text", "Str": "text"}.get(
        type(kind).__name__, type(kind).__name__.lower()
    )


def interface_lines(kind):
    inputs = kind.input_spec()
    yield from (
        f"### {kind.__name__}",
        "",
        inspect.getdoc(kind),
        "",
        "| Input | Takes | Default | Meaning |",
        "|---|---|---|---|",
    )
    for name, trait in inputs.items():
        value = getattr(inputs, name)
        default = (
            f"`{f'{value:g}' if isinstance(value, float) else value}`"
            if isdefined(value) and value != ""
            else ""
        )
        yield (
            f"| {f'**`{name}`**' if trait.mandatory else f'`{name}`'} | {kind_of(trait)} | {default} | "
            f"{trait.desc} |"
        )
    yield from ("", "| Output | Meaning |", "|---|---|")
    yield from (
        f"| `{name}` | {trait.desc} |" for name, trait in kind.output_spec().items() if name != "warnings"
    )
    yield ""


def workflow_lines(item):
    yield from (f"### {item.__name__}", "", inspect.getdoc(item).replace("``", "`"), "")
    if inspect.isfunction(item):
        parameters = [
            own.replace(annotation=own.empty) for own in inspect.signature(item).parameters.values()
        ]
        yield from ("Keyword arguments: " + ", ".join(f"`{own}`" for own in parameters) + ".", "")


def reference():
    lines = [INTRODUCTION, "## nipype_cba.workflows", ""]
    lines += [
        "An argument means what the interface input of the same name does. "
        "`output_dir` and `prefix` are `Publish`'s.",
        "",
    ]
    for name in sorted(workflows.__all__, key=str.lower):
        lines += workflow_lines(getattr(workflows, name))
    lines += ["## nipype_cba.interfaces", ""]
    for name in sorted(interfaces.__all__, key=str.lower):
        lines += interface_lines(getattr(interfaces, name))
    return "\n".join(lines)


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(reference())
