"""Write funcreg/datasets/yeast.csv from the R package kohonen.

apt-get download r-cran-kohonen
dpkg -x r-cran-kohonen_*.deb kohonen
pip install rdata
python scripts/make_yeast_csv.py kohonen/usr/lib/R/site-library/kohonen/data/yeast.rda
"""

import sys
from pathlib import Path

import pandas as pd
import rdata

PAPER_NAMES = {"G2": "S/G2", "M": "G2/M"}
EXPERIMENTS = ["cln", "clb", "alpha", "cdc15", "cdc28", "elu"]


def main(source: str) -> None:
    yeast = rdata.read_rda(source)["yeast"]
    table = pd.concat([yeast[name].to_pandas() for name in EXPERIMENTS], axis=1)
    table.insert(0, "phase", [PAPER_NAMES.get(label, label) for label in yeast["class"]])
    target = Path(__file__).parents[1] / "funcreg" / "datasets" / "yeast.csv"
    table.to_csv(target, index_label="gene", lineterminator="\n")


if __name__ == "__main__":
    main(sys.argv[1])
