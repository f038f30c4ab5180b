#!/usr/bin/env bash
# Runs the quick tests against the oldest version of each dependency that pyproject.toml allows.
#
#     bash scripts/check_oldest_versions.sh [PYTEST ARGUMENTS]
#
# The environment takes about 6 GB and is kept for the next call, in $OLDEST_ENV or else in the temporary folder.
set -euo pipefail
cd "$(dirname "$0")/.."
environment=${OLDEST_ENV:-${TMPDIR:-/tmp}/torchmocsop-oldest-$(id -u)}

[ -d "$environment" ] || python -m venv "$environment"
"$environment/bin/pip" install -q uv
# EvoMO, which only the benchmarks use, would hold NumPy above our own bound. The newest PyArrow needs NumPy 2 as well.
{ grep -o 'numpy>=[0-9.]*' pyproject.toml; echo 'pyarrow>=23,<24'; } >"$environment/overrides.txt"
# pip has no way to prefer old versions. --upgrade also moves what is installed to a bound that has changed.
"$environment/bin/uv" pip install --python "$environment/bin/python" --upgrade --resolution lowest-direct \
  --overrides "$environment/overrides.txt" --requirements pyproject.toml --extra test --editable .
"$environment/bin/python" -m pytest "$@"
