# Shared by tests/run, tests/bench and .ci/run, each of which sources it from the repository's root.

cache=${XDG_CACHE_HOME:-$HOME/.cache}/tiergate
if [ -n "${CI:-}" ]; then
  export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$cache/target}
fi
target=$(realpath -m "${CARGO_TARGET_DIR:-target}")

# A folder with sveltecomponent, seph-blog1 and friendsforever (.json.gz) of the editing-traces collection.
export TIERGATE_TEST_TRACES=${TIERGATE_TEST_TRACES:-$(realpath -m ../shared/data/traces)}
# The Todo interop vectors of the OpenID AuthZEN working group.
export TIERGATE_TEST_AUTHZEN=${TIERGATE_TEST_AUTHZEN:-$(realpath -m ../shared/data/authzen/todo-decisions.json)}

has() { command -v "$1" >/dev/null; }

# Installs Debian packages if this is root on a machine with apt.
install_debian() {
  [ "$(id -u)" = 0 ] && has apt-get && apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -qqy "$@"
}

has_node() { has npm && has node && node -e 'process.exit(parseInt(process.versions.node) < 20 ? 1 : 0)'; }

has_servers() { has redis-server && { has initdb || compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null; }; }

# Makes a Python environment in the folder $1, with the packages that follow.
install_python() {
  local venv=$1
  shift
  [ ! -e "$venv/installed" ] || return 0
  python3 -m venv --clear "$venv" || { install_debian python3-venv && python3 -m venv --clear "$venv"; } || return 1
  "$venv/bin/pip" install -q "$@" && touch "$venv/installed"
}

# The published SCIM compliance tester.
install_scim_tester() {
  local version=0.6.5
  local venv=$cache/scim2-tester-$version
  install_python "$venv" "scim2-tester[httpx2]==$version" scim2-client==0.14.1 scim2-models==0.12.4 || return 1
  export TIERGATE_TEST_SCIM_PYTHON=$venv/bin/python
}

# The published generators of a Python and a TypeScript client. It needs npm.
install_client_generators() {
  local version=0.29.1
  local venv=$cache/openapi-python-client-$version
  install_python "$venv" "openapi-python-client==$version" || return 1
  (cd tests/openapi && install_npm_packages) || return 1
  export TIERGATE_TEST_OPENAPI_PYTHON_BIN=$venv/bin
}

install_npm_packages() {
  [ node_modules/.package-lock.json -nt package-lock.json ] || npm ci --ignore-scripts --no-audit --no-fund
}
