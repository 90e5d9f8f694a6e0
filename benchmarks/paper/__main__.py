"""Rerun the experiments of the PETRELS paper, print what they measure and draw their figures.

    python -m benchmarks.paper                 # all of them
    python -m benchmarks.paper rank noise      # some of them

docs/paper.md discusses the results.
"""

import argparse
from functools import partial
from io import BytesIO
from pathlib import Path

from matplotlib import pyplot as plt
from matplotlib.figure import Figure
from PIL import Image
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from . import completion, directions, tracking
from .common import Run

EXPERIMENTS = {
    experiment.__name__: experiment
    for experiment in (
        tracking.discount,
        tracking.rank,
        tracking.entries,
        tracking.noise,
        tracking.changes,
        directions.scenes,
        directions.directions,
        directions.microphone,
        completion.completion,
        tracking.simplified,
        tracking.full,
    )
}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="experiments:\n"
        + "\n".join(f"  {k:<12}{v.__doc__}" for k, v in EXPERIMENTS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("experiments", nargs="*", help="which to run (default: all)")
    parser.add_argument(
        "--data", type=Path, metavar="DIR", help=f"the folder that holds {directions.RECORDING}"
    )
    parser.add_argument(
        "--output",
        type=Path,
        metavar="DIR",
        default=Path(__file__).resolve().parents[2] / "docs" / "images",
        help="where the figures go (default: docs/images)",
    )
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.experiments if name not in EXPERIMENTS]:
        parser.error(f"no experiment {', '.join(unknown)}; choose from {', '.join(EXPERIMENTS)}")
    if arguments.data and not (arguments.data / directions.RECORDING).is_file():
        parser.error(f"{arguments.data} does not hold {directions.RECORDING}; see docs/paper.md")
    return arguments


def save(figure: Figure, path: Path) -> None:
    """Write a PNG with a palette, which makes it much smaller."""
    buffer = BytesIO()
    figure.savefig(buffer, dpi=100)
    plt.close(figure)
    Image.open(buffer).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(path)


def main() -> None:
    arguments = parse_arguments()
    arguments.output.mkdir(parents=True, exist_ok=True)
    plt.switch_backend("agg")
    plt.rc("legend", fontsize="small")
    for name in tqdm(arguments.experiments or EXPERIMENTS, unit="experiment"):
        experiment = EXPERIMENTS[name]
        tqdm.write(f"{name}: {experiment.__doc__}")
        with threadpool_limits(1):
            figure = experiment(
                Run(arguments.data, partial(tqdm, desc=name, leave=False), tqdm.write)
            )
        if figure is not None:
            save(figure, arguments.output / f"paper_{name}.png")


if __name__ == "__main__":
    main()
