"""Time adelie on the problem in a folder, in adelie's own environment. See peers.py."""

import sys
import time
from pathlib import Path

import adelie
import numpy as np


def main(folder: Path, repeats: int) -> None:
    y, groups = (np.fromfile(folder / name).astype(int) for name in ("y", "groups"))
    x, lams = np.fromfile(folder / "x").reshape(-1, len(y)).T, np.fromfile(folder / "lams")
    _, starts, sizes = np.unique(groups, return_index=True, return_counts=True)
    classes, times = y.max() + 1, []
    for _ in range(repeats):
        start = time.perf_counter()
        state = adelie.grpnet(
            x,
            adelie.glm.multinomial(np.eye(classes)[y]),
            groups=starts,
            penalty=np.sqrt(sizes),
            lmda_path=lams / classes,  # adelie divides the loss by the number of classes
            early_exit=False,
            n_threads=1,
            progress_bar=False,
        )
        times.append(time.perf_counter() - start)
    np.hstack([state.intercepts, state.betas.toarray()]).tofile(folder / "coef")
    print(adelie.__version__, min(times))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
