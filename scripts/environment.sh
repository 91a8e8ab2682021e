# Sourced by scripts/demo and scripts/test, which set $root. Makes .venv and keeps it up to date.

find_python() {
    for python in "${PYTHON:-python3}" python python3.14 python3.13 python3.12 python3.11; do
        "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && return
    done
    echo "error: fleetbid needs Python 3.11 or later. Install it, or set PYTHON to its path." >&2
    exit 2
}

find_bin() {
    bin="$root/.venv/bin"
    [ ! -d "$root/.venv/Scripts" ] || bin="$root/.venv/Scripts"
}

make_venv() {
    find_python
    # Debian and Ubuntu leave ensurepip out of their Python. Their own pip can then fill the environment.
    "$python" -m venv "$root/.venv" >/dev/null 2>&1 || {
        "$python" -m venv --clear --without-pip "$root/.venv" &&
            "$python" -m pip --python "$root/.venv" install --quiet pip
    } || {
        echo "error: $python cannot make an environment with pip. On Debian or Ubuntu, install python3-venv." >&2
        exit 2
    }
    find_bin
}

# set_up run|dev
set_up() {
    find_bin
    wanted=$({ echo "$root"; cat "$root/pyproject.toml" "$root/constraints.txt"; } | cksum)
    for stamp in "$root/.venv/installed-$1" "$root/.venv/installed-dev"; do
        [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ] || return 0
    done
    echo "Setting up .venv. This happens once, and takes a minute or two." >&2
    "$bin/python" -m pip --version >/dev/null 2>&1 || make_venv
    [ "$1" = dev ] && package=".[dev]" || package="."
    (cd "$root" && "$bin/python" -m pip install --quiet --disable-pip-version-check -c constraints.txt -e "$package") >&2
    # An editable install is not compiled, and Python may be set never to cache what it compiles.
    (cd "$root" && "$bin/python" -m compileall -q fleetbid aggregator_node so_node coordinator common protos) >&2
    echo "$wanted" >"$root/.venv/installed-$1"
}
