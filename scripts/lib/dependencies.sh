# shellcheck shell=bash
# Installs what is missing, from Debian's packages. Sourced by the other scripts.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
readonly root
readonly dependencies_dir=$root/build/dependencies
readonly postgres_major=${EFM_POSTGRES_MAJOR:-15}

readonly build_packages=(
    ca-certificates ccache cmake g++ ninja-build pkg-config
    libboost1.81-dev libcli11-dev libcurl4-openssl-dev libmnl-dev libpq-dev libpqxx-dev libpugixml-dev
    libspdlog-dev libssl-dev libsystemd-dev nlohmann-json3-dev zlib1g-dev
    "postgresql-server-dev-$postgres_major"
)
# shellcheck disable=SC2034  # scripts/package uses it
readonly packaging_packages=(dpkg-dev file rpm)
# shellcheck disable=SC2034  # scripts/build uses it
readonly sanitizer_packages=(clang libclang-rt-dev lld llvm)
readonly unit_test_packages=(libgmock-dev libgtest-dev librapidcheck-dev)
readonly lint_packages=(clang-format clang-tidy flake8 mypy python3 shellcheck)
# What the tests need when they run. One package a line.
readonly test_packages=(
    e2fsprogs
    fence-agents
    chromium
    git
    hostname
    iproute2
    lintian
    logrotate
    mount
    nftables
    openssl
    pgbackrest
    psmisc
    python3-aiosmtpd
    python3-psycopg2
    python3-pytest
    python3-pytest-xdist
    resource-agents
    spin
    systemd
    util-linux
)

as_root() {
    if ((EUID == 0)); then
        "$@"
    else
        sudo "$@"
    fi
}

is_installed() {
    [[ $(dpkg-query --show --showformat '${db:Status-Status}' "$1" 2>/dev/null) == installed ]]
}

# with_file PATH MODE TEXT COMMAND... runs the command while a system file exists. One that is there already stays.
with_file() (
    local path=$1 mode=$2 text=$3
    shift 3
    if [[ ! -e $path ]]; then
        # shellcheck disable=SC2064  # the variable is gone by the time the trap runs
        trap "as_root rm -f ${path@Q}" EXIT
        as_root install -D -m "$mode" /dev/null "$path"
        as_root tee "$path" <<<"$text" >/dev/null
    fi
    "$@"
)

install_packages() {
    local missing=() package
    for package; do
        is_installed "$package" || missing+=("$package")
    done
    ((${#missing[@]} > 0)) || return 0
    echo "Installing ${missing[*]}"
    as_root apt-get update -qq
    # Debian starts a package's service on installation unless this program forbids it.
    with_file /usr/sbin/policy-rc.d 755 $'#!/bin/sh\nexit 101' \
        as_root env DEBIAN_FRONTEND=noninteractive NEEDRESTART_SUSPEND=1 \
        apt-get install -qq --yes --no-install-recommends --no-upgrade "${missing[@]}" >/dev/null
}

# Installs the server's programs without the default database that Debian would create and start.
install_postgres() {
    is_installed "postgresql-$postgres_major" && return 0
    install_packages postgresql-common
    with_file /etc/postgresql-common/createcluster.d/efm-no-main-cluster.conf 644 "create_main_cluster = false" \
        install_packages "postgresql-$postgres_major"
}

# The tests start daemons of their own, so Debian's must not come up at the next boot.
install_daemons() {
    local missing=() package
    for package; do
        is_installed "$package" || missing+=("$package")
    done
    install_packages "${missing[@]}"
    for package in "${missing[@]}"; do
        as_root update-rc.d "$package" disable
    done
}

# install_daemon PACKAGE SERVICE does the same for a package whose service may have another name.
install_daemon() {
    is_installed "$1" && return 0
    install_packages "$1"
    as_root update-rc.d "$2" disable
}

# Debian 12 has libraft 0.22 in backports only. A private source list leaves the machine's own alone.
unpack_libraft() {
    local target=$dependencies_dir/libraft apt_dir=$dependencies_dir/apt mirror
    [[ -f $target/usr/include/raft.h ]] && return 0
    echo "Unpacking libraft from bookworm-backports"
    mirror=$(debian_mirror)
    if [[ -z $mirror ]]; then
        as_root apt-get update -qq
        mirror=$(debian_mirror)
    fi
    rm -rf "$apt_dir" "$target" "$target.partial"
    mkdir -p "$apt_dir"/{lists/partial,parts,cache}
    echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror bookworm-backports main" \
        >"$apt_dir/sources.list"
    local options=(-qq -o "Dir::Etc::SourceList=$apt_dir/sources.list" -o "Dir::Etc::SourceParts=$apt_dir/parts"
        -o "Dir::State::Lists=$apt_dir/lists" -o "Dir::Cache=$apt_dir/cache" -o "APT::Sandbox::User=$(id -un)")
    apt-get "${options[@]}" update
    (cd "$apt_dir" && apt-get "${options[@]}" download libraft-dev/bookworm-backports)
    dpkg-deb --extract "$apt_dir"/libraft-dev_*.deb "$target.partial"
    mv "$target.partial" "$target"
    rm -rf "$apt_dir"
}

debian_mirror() {
    # shellcheck disable=SC2016  # apt expands the field itself
    apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 'Codename: bookworm' | sed -n 1p
}

install_build_dependencies() {
    install_packages "${build_packages[@]}"
    unpack_libraft
}

install_test_dependencies() {
    install_postgres
    # The tests only need its simulator, so it must not load IPMI drivers at the next boot.
    install_daemon openipmi openipmi
    install_daemons haproxy pgbouncer pgpool2 prometheus
    install_packages "${unit_test_packages[@]}" "${test_packages[@]}"
}

install_lint_dependencies() {
    install_build_dependencies
    install_packages "${unit_test_packages[@]}" "${lint_packages[@]}"
}

# With the other failover managers that scripts/bench measures.
install_bench_dependencies() {
    install_postgres
    install_packages hostname iproute2 mount nftables python3-etcd python3-psycopg2 util-linux
    install_packages default-jdk-headless libpostgresql-jdbc-java
    install_daemons haproxy pgbouncer
    install_daemon etcd-server etcd
    install_daemon patroni patroni
    install_daemon repmgr-common repmgrd
    install_packages "postgresql-$postgres_major-repmgr" pg-auto-failover-cli "postgresql-$postgres_major-auto-failover"
}

# build_guard MAJOR FOLDER leaves FOLDER/lib/efm_guard.so, for a PostgreSQL whose server headers are installed.
build_guard() {
    cmake -S "$root" -B "$2" -G Ninja --log-level=WARNING -DCMAKE_BUILD_TYPE=Release \
        "-DEFM_PG_CONFIG=/usr/lib/postgresql/$1/bin/pg_config" >/dev/null
    ninja -C "$2" --quiet efm_guard
}
