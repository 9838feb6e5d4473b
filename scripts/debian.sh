# Sourced by the other scripts.
PATH=$PATH:/usr/sbin:/sbin

# need WHAT:PACKAGE... installs each Debian package whose program or file is missing.
need() {
    local pair
    local -a missing=() sudo=()
    for pair in "$@"; do
        command -v "${pair%:*}" > /dev/null || { [[ $pair == /* ]] && compgen -G "${pair%:*}" > /dev/null; } || missing+=("${pair##*:}")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || sudo=(sudo)
    "${sudo[@]}" apt-get update -qq
    # Keeps the packages from starting their own servers now. They may still enable them at boot.
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive RUNLEVEL=1 SYSTEMD_OFFLINE=1 \
        apt-get install -y -qq --no-install-recommends "${missing[@]}"
}
