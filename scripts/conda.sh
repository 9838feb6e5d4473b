# Sourced by the other scripts.

# from_conda NAME SPEC prints the `bin` folder of conda-forge's SPEC, which it installs if need be.
from_conda() {
    local prefix
    prefix=$(realpath -m "${CARGO_TARGET_DIR:-target}/conda/$1")
    [[ -d $prefix/bin ]] || micromamba create --quiet --yes --prefix "$prefix" -c conda-forge "$2" >&2 || return
    echo "$prefix/bin"
}

has_conda() { command -v micromamba > /dev/null; }
