"""Run MiniRocket and its ridge classifier in aeon's environment. See accuracy.py.

Each line of input names a file of arrays, and each line of output gives accuracy and seconds.
"""

import sys
import time

import aeon
import numpy as np
from aeon.classification.convolution_based import MiniRocketClassifier


def run(x, y, new_x, new_y):
    start = time.perf_counter()
    labels = MiniRocketClassifier(random_state=0, n_jobs=1).fit(x, y).predict(new_x)
    return np.mean(labels == new_y), time.perf_counter() - start


if __name__ == "__main__":
    for channels in (1, 2):  # so that compilation is not timed
        x, y = np.random.default_rng(0).random((20, channels, 40)), np.arange(20) % 2
        run(x, y, x, y)
    print(aeon.__version__, flush=True)
    for line in sys.stdin:
        print(*run(**np.load(line.strip())), flush=True)
