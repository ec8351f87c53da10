"""The `gpujit` command. Its flags are public; this package is not."""

import click

from gpujit import __version__
from gpujit.cli.bench import bench, info
from gpujit.cli.inspecting import inspect
from gpujit.cli.instances import convert, generate, template
from gpujit.cli.pareto import pareto
from gpujit.cli.questions import compare, quote
from gpujit.cli.runtime import Commands
from gpujit.cli.schedules import check, explain, time
from gpujit.cli.solve import solve

main = click.version_option(__version__, prog_name="gpujit")(
    Commands(
        "gpujit",
        commands=[
            solve,
            time,
            check,
            explain,
            quote,
            compare,
            pareto,
            generate,
            inspect,
            convert,
            template,
            bench,
            info,
        ],
        help="Just-in-time scheduling with exact timing.\n\n"
        "Exit status: 0 done, 1 a hard rule is broken, 2 bad input or usage, 130 interrupted, 141 closed pipe.",
        context_settings={"help_option_names": ["-h", "--help"]},
    )
)
