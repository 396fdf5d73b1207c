# Sourced by the other scripts, which set $root. `prepare EXTRAS` makes .venv hold the project with those extras.
venv="$root/.venv"

find_python() {
    for candidate in ${PYTHON:+"$PYTHON"} python3 python3.13 python3.12 python3.11 python; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "ssmepi needs Python 3.11 or later. Install it, or set PYTHON to its path." >&2
    return 1
}

prepare() {
    # The stamp lists what is installed. Its name changes with the requirements, and when the checkout moves.
    stamp="$venv/installed-$({ echo "$root"; cat "$root/setup.cfg"; } | cksum | cut -d' ' -f1)"
    wanted=$(echo "ssmepi${1:+,$1}" | tr , '\n')
    [ -e "$stamp" ] && ! echo "$wanted" | grep -qvxFf "$stamp" && return
    echo "Installing ssmepi and what it needs into $venv ..." >&2
    if ! "$venv/bin/python" -m pip --version >/dev/null 2>&1; then
        python=$(find_python)
        "$python" -m venv --clear "$venv" >&2
    fi
    "$venv/bin/python" -m pip install --quiet --editable "$root${1:+[$1]}" >&2
    echo "$wanted" >>"$stamp"
}
