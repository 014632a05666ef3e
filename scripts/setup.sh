# shellcheck shell=sh
# Set-up that the scripts beside this one share. Source it from the checkout's root.

PYTHON=${PYTHON:-python3}

fail() {
    echo "$0: $*" >&2
    exit 1
}

as_root() {
    if [ "$(id -u)" -eq 0 ]; then "$@"; else sudo "$@"; fi
}

# Installs those of the named Debian packages that are missing.
install_packages() {
    command -v apt-get >/dev/null || return 1
    missing=
    for package in "$@"; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing="$missing $package"
    done
    [ -n "$missing" ] || return 0
    echo "Installing Debian packages:$missing" >&2
    # shellcheck disable=SC2086 # one word for each package
    as_root apt-get update -qq >&2 &&
        as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends $missing >&2
}

make_environment() {
    "$PYTHON" -c 'import ensurepip' 2>/dev/null || install_packages python3 python3-venv ca-certificates ||
        fail "needs Python 3.11 or newer, with its venv module"
    "$PYTHON" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "needs Python 3.11 or newer; name one in the variable PYTHON"
    "$PYTHON" -m venv .venv
}

# Installs the checkout, `.` or `.[dev]`, into .venv. Does nothing until pyproject.toml changes.
install_stoker() {
    wanted="$(cksum <pyproject.toml) $PWD"
    installed=$(cat .venv/installed 2>/dev/null || true)
    if [ "$installed" = "$wanted $1" ] || [ "$installed" = "$wanted .[dev]" ]; then return 0; fi
    .venv/bin/python -m pip --version >/dev/null 2>&1 || make_environment
    echo "Installing Stoker and its libraries into .venv" >&2
    .venv/bin/python -m pip install --quiet --disable-pip-version-check --editable "$1" >&2
    echo "$wanted $1" >.venv/installed
}

# Debian starts a server as it installs it, some on every interface. The tests start their own, on loopback.
stop_new_servers() {
    [ -d /run/systemd/system ] || return 0
    for package in ${missing:-}; do
        case $package in
        influxdb | mosquitto | prometheus | victoria-metrics) as_root systemctl disable --now --quiet "$package" || true ;;
        esac
    done
}

install_test_tools() {
    # shellcheck disable=SC2046 # one word for each package
    install_packages $(sed 's/#.*//' scripts/test-packages.txt) ||
        echo "Could not install scripts/test-packages.txt: tests that need those programs will not run." >&2
    stop_new_servers
    install_stoker '.[dev]'
}
