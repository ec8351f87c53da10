"""gpujit generate and gpujit convert"""

import os
from collections.abc import Sequence
from typing import Any

import click

import gpujit
from gpujit.aliases import Recipe
from gpujit.cli import display, options
from gpujit.cli.options_file import ReadingCommand
from gpujit.errors import InputError
from gpujit.files.reading import opened
from gpujit.files.template import write_template
from gpujit.files.writing import check_output, write
from gpujit.instance import Instance


def _deliver(instance: Instance, outputs: Sequence[str], as_json: bool) -> None:
    for path in outputs:
        write(instance, path)
    if as_json or not outputs:
        display.print_json(instance.to_dict())


@click.command()
@click.argument("recipe")
@click.option("--seed", type=click.IntRange(0), default=0, help="Seed of the random choices.")
@click.option("--jobs", type=int, help="The number of jobs.")
@click.option("--machines", type=int, help="Job shops: the number of machines.")
@click.option("--tardiness-factor", type=float, help="One machine: T, from 0 to 1.")
@click.option("--due-range", type=float, help="One machine: R, the spread of the due dates.")
@click.option("--earliness-ratio", type=float, help="yerra: earliness cost over tardiness cost.")
@click.option("--flow-ratio", type=float, help="yerra: flow cost over earliness cost.")
@click.option("--idle-cost", type=float, help="yerra: the cost of idle time.")
@click.option("--due", help="jit-jsp, etsp: tight or loose.")
@click.option("--weights", help="jit-jsp, etsp: equal or tard.")
@click.option("--due-factor", type=float, help="bulbul-kaminsky: f.")
@click.option("--tardiness-multiple", type=float, help="bulbul-kaminsky: 1, or 2 for the doubled costs.")
@click.option("--objective", help="bulbul-kaminsky: tardiness, completion or makespan.")
@click.option("--makespan-share", type=float, help="bulbul-kaminsky: the makespan's share of the cost.")
@click.option("--load", type=float, help="workshop: the share of the machines' time that work takes.")
@click.option("--holding-cost", type=float, help="workshop: the cost of waiting between steps.")
@click.option("--families", type=int, help="workshop: so many, with setups between them.")
@options.output
@options.as_json
def generate(recipe: Recipe, outputs: tuple[str, ...], as_json: bool, **parameters: Any) -> None:
    """Make a random instance by a paper's recipe.

    RECIPE is babu-girish, yerra, yerra-releases, yerra-steps, jit-jsp, etsp, bulbul-kaminsky or workshop.
    """
    for path in outputs:
        check_output(path, "instance")
    _deliver(
        gpujit.generate(recipe, **{name: value for name, value in parameters.items() if value is not None}),
        outputs,
        as_json,
    )


@click.command(cls=ReadingCommand)
@click.argument("file")
@click.option("--template", "as_template", is_flag=True, help="Write .xlsx in the layout of `gpujit template`.")
@options.output
@options.as_json
@options.reading
def convert(file: str, as_template: bool, outputs: tuple[str, ...], as_json: bool, reader: options.Reader) -> None:
    """Turn any readable instance into .json, .csv or .xlsx, unless that would lose something."""
    if as_template and not outputs:
        raise InputError("--template needs a workbook to write, as in -o shop.xlsx.")
    reader.check_outputs(outputs, "template" if as_template else "instance", file)
    instance = reader.instance(file)
    for path in outputs if as_template else ():
        write_template(instance, path, opened(file, **reader.options))
    if as_json or not as_template:
        _deliver(instance, () if as_template else outputs, as_json)


@click.command()
@click.argument("out")
def template(out: str) -> None:
    """Write an empty workbook in the layout that is read with no guess."""
    if os.path.exists(out):
        raise InputError(f"{out}: this file exists, and an empty workbook must not replace it. Choose another name.")
    check_output(out, "template")
    write_template(None, out)
    display.line(f"Fill in {out}, and then run: gpujit solve {out} -o plan.html")
