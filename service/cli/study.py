"""`fmpre study`: reruns the paper's tables."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from service.cli.terminal import progress_bar, say

if TYPE_CHECKING:
    from fmpre.studies.populations import Population

app = typer.Typer(help="Rerun the studies of the paper.", no_args_is_help=True)

Replicates = Annotated[int, typer.Option(min=1, help="Replicates of each setting.")]
Seed = Annotated[int, typer.Option(min=0, help="Seed of the samples and the fits.")]
Processes = Annotated[int | None, typer.Option(min=1, help="Cores to use. [default: all]")]
Output = Annotated[Path, typer.Option("--output", "-o", help="Folder for the table and the plot.")]
_FOLDER = Path("study-results")


@app.command()
def simulation(
    replicates: Replicates = 2000,
    seed: Seed = 0,
    processes: Processes = None,
    output: Output = _FOLDER,
) -> None:
    """Both simulation designs, at all their settings."""
    from fmpre.studies.populations import simulations

    _run("simulation", simulations(), replicates, seed, processes, output)


@app.command()
def heart(
    file: Annotated[Path, typer.Argument(help="processed.cleveland.data, as UCI publishes it.")],
    replicates: Replicates = 2000,
    seed: Seed = 0,
    processes: Processes = None,
    output: Output = _FOLDER,
) -> None:
    """The heart disease study, with 30 and with 50 training rows."""
    from fmpre.studies.populations import heart_populations

    _run("heart", heart_populations(file), replicates, seed, processes, output)


def _run(
    name: str,
    populations: "Sequence[Population]",
    replicates: int,
    seed: int,
    processes: int | None,
    output: Path,
) -> None:
    from fmpre.studies.output import write_results
    from fmpre.studies.running import run_study

    output.mkdir(parents=True, exist_ok=True)
    with progress_bar() as progress:
        summaries = run_study(populations, replicates, seed, processes, progress)
    paths = write_results(name, summaries, replicates, seed, output)
    print(paths[0].read_text(encoding="utf-8"))
    say(f"Wrote {', '.join(map(str, paths))}")
