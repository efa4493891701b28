#!/usr/bin/env bash
# Run the README's first example outside the checkout, installed from a wheel and from a git URL.
# Both are built from the last commit. Then check that the source distribution's tests collect.
set -euo pipefail
root="$(cd "$(dirname "$0")/.." && pwd)"
scratch="$(mktemp -d)"
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

git clone -q "$root" source
awk '/^```python$/ {inside = 1; next} inside && /^```$/ {exit} inside' source/README.md > example.py

"${PYTHON:-python3}" -m venv from-wheel
from-wheel/bin/python -m pip wheel -q --no-deps -w wheels ./source
from-wheel/bin/python -m pip install -q wheels/*.whl

"${PYTHON:-python3}" -m venv from-git
from-git/bin/python -m pip install -q "git+file://$root"

for route in from-wheel from-git; do
    "$route/bin/python" example.py > "$route.txt"
    grep -q "'alpha': 1.0" "$route.txt"
done
cmp from-wheel.txt from-git.txt
cat from-wheel.txt

from-wheel/bin/python -m pip install -q build "$(echo wheels/*.whl)[test]"
from-wheel/bin/python -m build --sdist --outdir sdist source > /dev/null
tar -xzf sdist/*.tar.gz
cd funcreg-*/
test -f CHANGELOG.md -a -f CITATION.cff
../from-wheel/bin/python -m pytest -q --collect-only | tail -1
