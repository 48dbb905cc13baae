# Sourced by the other scripts. `prepare_venv EXTRAS` makes .venv if need be, and installs the
# project into it unless these extras are already there for this pyproject.toml.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$root/.venv

find_python() {
    local name
    for name in ${PYTHON:-python3 python3.11 python3.12 python3.13 python3.14 python}; do
        if "$name" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$name"
            return
        fi
    done
    echo "Python 3.11 or later was not found. Install it, or name it in PYTHON." >&2
    return 1
}

prepare_venv() {
    local extras=${1:-} python
    local stamp=$venv/.installed-${extras:-base}
    if [ ! -x "$venv/bin/pip" ]; then
        python=$(find_python)
        "$python" -m venv "$venv"
    fi
    if ! cmp -s "$root/pyproject.toml" "$stamp"; then
        echo "Installing fdanode into $venv" >&2
        "$venv/bin/pip" install --quiet --editable "$root${extras:+[$extras]}" </dev/null >&2
        cp "$root/pyproject.toml" "$stamp"
    fi
}

# The tests of running services have deadlines, which a first run's compilation would miss.
compile_kernels() {
    "$1" -c 'from fdanode.design.solve import warm_up; warm_up("lowrank")' &
    "$1" -c 'from fdanode.pipeline.stream import Config, Pipeline; Pipeline(Config(), None).warm_up()'
    wait $!
}
