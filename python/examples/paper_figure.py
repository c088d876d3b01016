"""Plots rate against distortion for 16 files of 20 bits, as Yakimenka, Lin, Rosnes and Kliewer do.

Usage: python paper_figure.py [OUTPUT.png] [FOLDER OF ANNEALED CODECS]

It needs pandas and matplotlib. The project's `examples/annealed` is such a folder.
"""

import sys

import pandas
from matplotlib.figure import Figure

import lwpir

LEAKAGES = ["1/16", "1/8", "1"]


def main(output: str = "paper-figure.png", annealed: str | None = None) -> None:
    labels = {
        "tables": "the paper's compressors",
        "random-coding": "random coding",
        **({annealed: "annealed"} if annealed else {}),
        "limit": "limit on long files",
    }
    table = pandas.DataFrame(lwpir.curve(files=16, block=20, leakage=LEAKAGES, pool=[*labels]))

    figure = Figure(figsize=(13, 4), layout="constrained")
    for place, (_, rows) in enumerate(table.groupby("leakage")):
        axes = figure.add_subplot(1, len(LEAKAGES), place + 1)
        for pool, label in labels.items():
            line = rows[rows["pool"] == pool]
            axes.plot(
                line["distortion"], line["rate"], "k--" if pool == "limit" else "-", label=label
            )
        axes.set(title=f"L = {LEAKAGES[place]}", xlabel="distortion", ylabel="rate")
        axes.legend()
    figure.savefig(output)
    print(f"Plotted {len(table)} points in {output}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
